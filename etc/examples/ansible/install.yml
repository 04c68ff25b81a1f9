# Installs or upgrades one daemon's package, and gives the host the fleet key.
- name: Copy the packages
  ansible.builtin.copy:
    src: "{{ item }}_{{ version }}_amd64.deb"
    dest: /var/cache/apt/archives/
    mode: "0644"
  loop: [bistroctl, "{{ daemon }}"]

- name: Install them, which leaves running tasks alone
  ansible.builtin.apt:
    deb: /var/cache/apt/archives/{{ item }}_{{ version }}_amd64.deb
  loop: [bistroctl, "{{ daemon }}"]

- name: Copy the fleet key
  ansible.builtin.copy:
    src: fleet.key
    dest: /etc/bistro/fleet.key
    group: bistro-keys
    mode: "0640"
  diff: false
  notify: Apply the config
