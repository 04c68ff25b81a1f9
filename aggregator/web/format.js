/* Numbers, times and commands, as words. */

export const NOTHING = '–';

const numbers = new Intl.NumberFormat('en');
const shortNumbers = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

/** @param {number} value */
export function number(value) {
  return numbers.format(value);
}

/** @param {number} value */
export function shortNumber(value) {
  return shortNumbers.format(value);
}

/**
 * As in "1 host" and "2 hosts", or with both forms given, "1 host is" and "2 hosts are".
 * @param {number} value
 * @param {string} one
 */
export function count(value, one, many = `${one}s`) {
  return `${number(value)} ${value === 1 ? one : many}`;
}

/**
 * Rounded down, so that only all of it is 100%.
 * @param {number} part
 * @param {number} whole
 */
export function percent(part, whole) {
  /* 0.29 * 100 is a little under 29. */
  return whole ? `${Math.min(Math.floor((part * 100) / whole + 1e-9), part < whole ? 99 : 100)}%` : NOTHING;
}

/** @param {number} seconds */
export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  const hours = Math.round(seconds / 3600);
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 600 && minutes % 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return hours < 48 ? `${hours} h` : `${number(Math.round(hours / 24))} days`;
}

/** @param {number} perSecond */
export function rate(perSecond) {
  if (!perSecond) return NOTHING;
  const [scale, unit] = perSecond >= 1 ? [1, 's'] : perSecond >= 1 / 60 ? [60, 'min'] : [3600, 'h'];
  const value = perSecond * scale;
  return `${number(value < 10 ? Number(value.toPrecision(2)) : Math.round(value))}/${unit}`;
}

/** @param {number} epochSeconds */
export function ago(epochSeconds) {
  return `${duration(Math.max(0, Date.now() / 1000 - epochSeconds))} ago`;
}

/** @param {number} epochMs */
export function shortDate(epochMs) {
  return new Date(epochMs).toLocaleDateString('en', { month: 'short', day: 'numeric' });
}

/** @param {number} epochMs */
export function dateAndTime(epochMs) {
  const date = new Date(epochMs);
  return `${shortDate(epochMs)}, ${date.toTimeString().slice(0, date.getSeconds() ? 8 : 5)}`;
}

/**
 * In the reader's time zone, with the date unless it is today.
 * @param {number} epochMs
 */
export function clock(epochMs, withSeconds = false) {
  const date = new Date(epochMs);
  const time = date.toTimeString().slice(0, withSeconds ? 8 : 5);
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${shortDate(epochMs)}, ${time}`;
}

/** @param {string[]} names As in "a, b, c and 2 more". */
export function someNames(names, most = 3) {
  return names.slice(0, most).join(', ') + (names.length > most ? ` and ${number(names.length - most)} more` : '');
}

/** @param {string} message From the daemons, whose messages start in lower case. */
export function sentence(message) {
  return message.charAt(0).toUpperCase() + message.slice(1);
}

/**
 * Names come from tasks, and the result is pasted into a shell on a database host.
 * @param {string} word
 */
export function shellWord(word) {
  if (/^[\w@%+:,./-]+$/.test(word)) return word;
  if (!/[\p{Cc}\p{Cf}]/u.test(word)) return `'${word.replaceAll("'", "'\\''")}'`;
  const bytes = [...new TextEncoder().encode(word)].map((byte) => {
    const character = String.fromCharCode(byte);
    return /[\w ./-]/.test(character) ? character : `\\x${byte.toString(16).padStart(2, '0')}`;
  });
  return `$'${bytes.join('')}'`;
}

/**
 * @param {string} command
 * @param {string[]} names
 */
export function bistroctl(command, ...names) {
  const endOfFlags = names.some((name) => name.startsWith('-')) ? ['--'] : [];
  return ['bistroctl', command, ...endOfFlags, ...names.map(shellWord)].join(' ');
}
