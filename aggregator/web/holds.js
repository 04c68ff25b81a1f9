/* Holds and doubts. Each is a line, `KIND: explanation`, whose explanation is only for people. */

import { sentence } from './format.js';

/** @import {Tone} from './parts.js' */

/* The config never asks for these. */
const UNASKED_KINDS = ['store', 'shortage', 'infeasible', 'nodes'];

/** @param {string} line */
export function kindOf(line) {
  return line.split(':', 1)[0];
}

/** @param {string} line */
export function explanation(line) {
  return line.slice(kindOf(line).length + 2);
}

/** @param {string} hold */
export function holdText(hold) {
  const kind = kindOf(hold);
  if (['schedule', 'role', 'database'].includes(kind)) return sentence(explanation(hold));
  if (kind === 'shared') return sentence(explanation(hold));
  return sentence(kind === 'paused' || kind === 'throttle' ? `${kind} ${explanation(hold)}` : hold);
}

/**
 * @param {string} hold
 * @param {boolean} isFault
 * @returns {Tone}
 */
export function holdTone(hold, isFault) {
  if (kindOf(hold) === 'role') return 'quiet';
  if (isFault) return kindOf(hold) === 'throttle' ? 'warning' : 'bad';
  return UNASKED_KINDS.includes(kindOf(hold)) ? 'warning' : 'held';
}

/**
 * All but the wait for the next period, which is how a scheduled job spends its day, and a
 * server in another role, which is how a standby spends its life.
 * @param {{holds: string[]}} work
 */
export function hindrances({ holds }) {
  return holds.filter((hold) => !['schedule', 'role'].includes(kindOf(hold)));
}

/**
 * On some host, at least.
 * @param {{holds: string[]}} work
 */
export function isBetweenPeriods({ holds }) {
  return holds.some((hold) => kindOf(hold) === 'schedule');
}
