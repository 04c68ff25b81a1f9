/* Failures, grouped by job and message: a view of its own, and a part of others. */

import { h } from './dom.js';
import { bistroctl, count, number } from './format.js';
import { blank, chooser, command, heading, hostLink, jobLink, message, pageOf, pager, panel } from './parts.js';
import { address } from './route.js';

/** @import {Failure, Query, Sample, View} from './types.js' */

/**
 * @param {string} job
 * @param {Sample} sample
 */
function sampleItem(job, { host, node, message: text, context }) {
  return h('li', { key: `${host} ${node}` },
    h('p', {}, h('strong.name', {}, node), ' on ', hostLink(host), message(text)),
    command(bistroctl('logs', job, node)),
    context && h('samp.context', {}, context));
}

/**
 * A group's own message has its numbers and names masked, which only helps if they differ.
 * @param {string} masked
 * @param {Sample[]} samples
 */
function wording(masked, samples) {
  const texts = new Set(samples.map((sample) => sample.message));
  return texts.size === 1 ? samples[0].message : masked;
}

/** @param {Failure[]} failures */
function failureList(failures) {
  if (!failures.length) return blank('No task is failing or missed.');
  return failures.map(({ job, message: text, count: tasks, hosts, samples }) =>
    h('details.failure', { key: `${job} ${text}` },
      h('summary', {}, h('strong', {}, count(tasks, 'task')), message(wording(text, samples)),
        h('span.muted', {}, h('span.name', {}, job), ` · ${count(hosts, 'host')}`)),
      h('p.muted', {}, 'Samples from ', jobLink(job), '. To read a task’s log, run its command on its host.'),
      h('ul', {}, samples.map((sample) => sampleItem(job, sample)))));
}

/**
 * @param {{failures: Failure[], total: number}} reply
 * @param {Query} query That of the view with all of them.
 */
export function failuresPanel({ failures, total }, query) {
  return panel('failures', 'Failures', failureList(failures), total > failures.length &&
    h('a', { href: address('failures', query) }, `All ${number(total)} kinds`));
}

/** @type {View} */
export async function failuresView(get, parameters) {
  const { job, host } = parameters;
  const page = pageOf(parameters);
  const [fleet, { failures, total }] = await Promise.all([
    get('jobs'), get('failures', { job, host, ...page }),
  ]);
  return {
    title: 'Failures',
    draw: () => [
      heading(host ? `Failures on ${host}` : 'Failures',
        'Tasks whose last run ended in an error or that missed a period, grouped by cause, the commonest first.',
        chooser('Job', 'job', [['', 'All jobs'], ...fleet.jobs.map(({ name }) => [name, name])], job)),
      h('section.panel', { id: 'failures' }, failureList(failures), pager(page.offset, total, 'kind')),
    ],
  };
}
