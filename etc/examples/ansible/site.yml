# Rolls the packages, the fleet key and the drop-ins in agent.d/ out to a fleet: one host, then a
# tenth of them, then the rest. It stops at the first host that finds fault with its config.
#
# Copy this folder, list your hosts in inventory.ini, and put the .deb files beside it. Then:
#
#   bistroctl keygen fleet.key
#   ansible-playbook -i inventory.ini -e version=0.1.0 site.yml

- name: The aggregator
  hosts: monitors
  become: true
  gather_facts: false
  vars:
    daemon: bistro-aggregator
    config:
      aggregator: {bind: ["tcp://*:7400"], key_file: /etc/bistro/fleet.key}
  tasks:
    - ansible.builtin.import_tasks: install.yml
    - name: Take reports from other hosts
      ansible.builtin.copy:
        content: "{{ config | to_nice_json }}"
        dest: /etc/bistro/aggregator.d/10-fleet.json
        mode: "0644"
      notify: Apply the config
  handlers:
    - name: Apply the config
      ansible.builtin.systemd: {name: bistro-aggregator, state: restarted}

- name: The agents
  hosts: databases
  become: true
  gather_facts: false
  serial: [1, 10%, 100%]
  max_fail_percentage: 0
  vars:
    daemon: bistro-agent
  tasks:
    - ansible.builtin.import_tasks: install.yml
    - name: Copy the drop-ins
      ansible.builtin.copy:
        src: agent.d/
        dest: /etc/bistro/agent.d/
        mode: "0644"
      notify: Apply the config
    - name: Check the merged config
      ansible.builtin.command: /usr/sbin/bistro-agent --check
      changed_when: false
# Warnings count, since a job that has no "owner" is dropped with no more than one.
      register: check
      failed_when: check.rc != 0 or check.stderr != ""
  handlers:
    # A restart would end the running tasks.
    - name: Apply the config
      ansible.builtin.systemd: {name: bistro-agent, state: reloaded}
