/* Giving an order: the question, the order, and then its acknowledgements. */

import { acknowledgement, describeOrder } from './acknowledgement.js';
import { get, post } from './api.js';
import { Dialog } from './dialog.js';
import { h, valueOf } from './dom.js';
import { count, sentence } from './format.js';
import { button } from './parts.js';

/** @import {Action, Fleet, Label, Order, Target} from './types.js' */

export const CONTROL_IS_OFF =
  'Fleet control is off. Start the aggregator with --control, or use bistroctl on each host.';

const POLL_MS = 700;

const LENGTHS = [
  [0, 'Until resumed'], [900, '15 minutes'], [3600, '1 hour'], [14400, '4 hours'], [86400, '24 hours'],
];

/**
 * @param {Action} action
 * @param {Target} target
 */
function consequence(action, { job, missed }) {
  if (action === 'pause') return 'No new task will start. Running tasks finish, unless you kill them.';
  if (action === 'forgive') {
    return 'Tasks that have failed or are in backoff will run again at once, unless their period has closed.';
  }
  if (action === 'run') {
    return missed ? 'The latest period opens again, for the tasks that have not succeeded in it.'
      : 'A period opens now, and every task runs once in it. Limits, throttles and pauses still apply.';
  }
  if (action === 'accept') {
    return 'The work on the vanished nodes will never be done. The job can then finish without it, and the ' +
      'jobs that run after it can start. If a disk is only unmounted, mount it instead.';
  }
  const other = job ? 'A pause of every job stays' : 'Pauses of single jobs stay';
  return `Tasks may start again. ${other}, and so does one made on a host with bistroctl.`;
}

class OrderDialog {
  /** @type {Label[]} */
  labels = [];
  /** @type {number | null} How many hosts the target takes. */
  reach = null;
  /** @type {Order | null} */
  placed = null;
  /** Anything that went wrong after the order was placed. */
  caveat = '';
  options = { reason: '', seconds: '0', kill: false };

  /**
   * @param {Action} action
   * @param {Target} target If it names no hosts, they can be narrowed by a label.
   */
  constructor(action, { job, host, labels = {}, missed }) {
    this.action = action;
    this.target = { job, host, labels, ...(missed && { missed }) };
    this.canNarrow = !host && !Object.keys(labels).length;
    this.dialog = new Dialog({
      title: () => describeOrder(action, this.target) + (this.placed ? '' : '?'),
      body: () => (this.placed ? this.outcome(this.placed) : this.form()),
      verb: () => (this.placed ? null : sentence(action)),
      confirm: () => this.place(),
    });
    this.survey();
  }

  /** Failing here costs only a hint; confirming would say what is wrong. */
  async survey() {
    const { target } = this;
    const label = Object.entries(target.labels).map((pair) => pair.join('='));
    const replies = await Promise.all([get('hosts', { host: target.host, label, limit: 1 }), get('labels')])
      .catch(() => null);
    if (!replies || target !== this.target) return;
    this.reach = replies[0].total;
    this.labels = replies[1].labels;
    this.dialog.draw();
  }

  /** @param {Event} event */
  narrow(event) {
    this.target = { ...this.target, labels: JSON.parse(valueOf(event)) };
    this.reach = null;
    this.dialog.draw();
    this.survey();
  }

  form() {
    const { options } = this;
    /** @type {(name: 'reason' | 'seconds') => (event: Event) => void} */
    const keep = (name) => (event) => { options[name] = valueOf(event); };
    return h('div.fields', { key: 'form' },
      h('p', {}, consequence(this.action, this.target)),
      this.canNarrow && h('label.field', { key: 'hosts' }, 'Hosts',
        h('select', { name: 'hosts', onchange: (/** @type {Event} */ event) => this.narrow(event) },
          h('option', { value: '{}' }, 'All hosts'),
          this.labels.map(({ key, values }) => h('optgroup', { key, label: key }, values.map((value) =>
            h('option', { key: value, value: JSON.stringify({ [key]: value }) }, `${key}=${value}`)))))),
      this.action === 'pause' && [
        h('label.field', {}, 'Reason, for whoever finds it paused',
          h('input', { name: 'reason', autofocus: true, autocomplete: 'off', oninput: keep('reason') })),
        h('label.field', {}, 'For how long', h('select', { name: 'length', onchange: keep('seconds') },
          LENGTHS.map(([seconds, text]) => h('option', { value: String(seconds) }, String(text))))),
        h('label.check', {},
          h('input', { name: 'kill', type: 'checkbox', onchange: () => { options.kill = !options.kill; } }),
          'Kill running tasks too; they run again later'),
      ],
      h('p.muted', { role: 'status' },
        this.reach === null ? 'Counting hosts…' : `This goes to ${count(this.reach, 'host')}.`));
  }

  /** @param {Order} order */
  outcome(order) {
    return h('div.fields', { key: 'outcome', role: 'status' },
      acknowledgement(order),
      this.caveat && h('p.error', {}, this.caveat),
      h('p.muted', {}, 'The order is sent. It stays listed under Orders if you close this.'));
  }

  async place() {
    const { reason, seconds, kill } = this.options;
    const terms = {
      pause: { reason, kill, for_sec: Number(seconds) || null },
      /* A pause can then be lifted even after its hosts have gone. */
      resume: { force: true },
      forgive: {},
      run: {},
      accept: {},
    }[this.action];
    /** @type {{order: Order, unsaved?: string}} */
    const reply = await post(this.action, { ...this.target, ...terms, by: 'the page' });
    this.placed = reply.order;
    this.caveat = reply.unsaved ? `It is in force, but could not be saved: ${reply.unsaved}` : '';
    this.follow(reply.order.version);
  }

  /** @param {number} version */
  async follow(version) {
    while (this.dialog.isOpen) {
      /* The page itself says when the aggregator is lost. */
      const reply = await get('orders', { version }).catch(() => null);
      if (reply?.total) [this.placed] = reply.orders;
      else if (reply) this.caveat = 'A later order has replaced this one.';
      this.dialog.draw();
      await new Promise((resolve) => { setTimeout(resolve, POLL_MS); });
    }
  }
}

/**
 * @param {Fleet} fleet
 * @param {Action} action
 * @param {Target} target
 * @param {string} label
 */
export function orderButton(fleet, action, target, label) {
  return button(`${label}…`, () => (fleet.aggregator.control.length
    ? new OrderDialog(action, target)
    : new Dialog({
      title: () => `Cannot ${action} from here`,
      body: () => h('p', {}, CONTROL_IS_OFF),
      verb: () => null,
      confirm: () => Promise.resolve(),
    })));
}
