/* The first view: what needs attention, the hosts by state, and every job. */

import { attention, messageNotices } from './attention.js';
import { orderButton } from './control.js';
import { h } from './dom.js';
import { count, number } from './format.js';
import { jobTable, worstFirst } from './jobs.js';
import { getAllOrders, isInForce, orderList } from './orders.js';
import { blank, heading, icon, notices, PAGE_SIZE, pageOf, pager, panel, searchBox } from './parts.js';
import { withPeriods } from './periods.js';
import { address } from './route.js';
import { MOST_POOLS, sharedPanel } from './shared.js';
import { HOST_STATES, hostCount } from './status.js';
import { welcome } from './welcome.js';

/** @import {Notice} from './parts.js' */
/** @import {Fleet, HostState, Job, View} from './types.js' */

const MOST_NOTICES = 5;
const MOST_NAMES = 4;
const MOST_JOBS_WITHOUT_SEARCH = 10;

/** @type {Notice} */
const ALL_CLEAR = { key: '', tone: 'good', title: 'No task is failing or missed, and no host is overdue' };

/** @param {Notice[]} list */
function attentionPanel(list) {
  const rest = list.slice(MOST_NOTICES);
  return panel('attention', 'Worst first', [
    notices(list.length ? list.slice(0, MOST_NOTICES) : [ALL_CLEAR]),
    rest.length > 0 && h('details.more', {}, h('summary', {}, `${number(rest.length)} more`), notices(rest)),
  ]);
}

/** @param {Fleet} fleet */
function statesPanel(fleet) {
  const rows = Object.entries(HOST_STATES).map(([state, { tone, word, meaning }]) => {
    const hosts = fleet.host_states[/** @type {HostState} */ (state)];
    return h('a', { href: address('hosts', { state }), class: !hosts && 'zero' },
      icon(tone), h('span', {}, word), h('small', {}, meaning), h('strong', {}, number(hosts)));
  });
  return panel('states', 'Hosts', h('div.states', {}, rows));
}

/**
 * @param {Job[]} jobs
 * @param {{search?: string, offset?: string}} parameters
 */
function jobsPanel(jobs, { search = '', offset: wanted }) {
  const { offset } = pageOf({ offset: wanted });
  const found = worstFirst(jobs.filter((job) => job.name.toLowerCase().includes(search.toLowerCase())));
  return panel('jobs', 'Jobs', [
    found.length ? jobTable(found.slice(offset, offset + PAGE_SIZE))
      : blank(search ? 'No job matches.' : 'No host has a job yet. Jobs go in the config of each agent.'),
    pager(offset, found.length, 'job'),
  ], (search || jobs.length > MOST_JOBS_WITHOUT_SEARCH) && searchBox('Find a job'));
}

/** @type {View} */
export async function overview(get, parameters) {
  const [fleet, { failures }, { orders }, stale, abandoned, shared] = await Promise.all([
    get('jobs'), get('failures'), getAllOrders(get),
    get('hosts', { state: 'stale', limit: MOST_NAMES }),
    get('hosts', { state: 'stopped', only: 'unfinished', limit: MOST_NAMES }),
    get('shared', { limit: MOST_POOLS }),
  ]);
  if (hostCount(fleet) === fleet.host_states.missing) return welcome(fleet, messageNotices(fleet));
  const list = attention(fleet, failures, stale, abandoned);
  const jobs = await withPeriods(get, fleet);
  const pressing = list.filter((notice) => notice.tone !== 'quiet').length;
  const pauses = orders.filter(isInForce);
  const running = fleet.jobs.reduce((sum, job) => sum + job.running, 0);
  const finished = fleet.jobs.filter((job) => job.finished).length;
  return {
    title: pressing ? `(${pressing}) Overview` : 'Overview',
    draw: () => [
      heading(
        `${pressing ? count(pressing, 'thing needs', 'things need') : 'Nothing needs'} attention`,
        [`${count(fleet.jobs.length, 'job')} on ${count(hostCount(fleet), 'host')}`,
          ` · ${number(finished)} finished · ${count(running, 'task')} running`],
        orderButton(fleet, 'pause', {}, 'Pause every job')),
      h('div.columns.uneven', {}, attentionPanel(list), statesPanel(fleet)),
      jobsPanel(jobs, parameters),
      sharedPanel(shared),
      pauses.length > 0 && panel('orders', 'Pauses in force', orderList(fleet, pauses)),
    ],
  };
}
