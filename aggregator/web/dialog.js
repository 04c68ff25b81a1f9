/* The one modal dialog, which asks before any change. */

import { Refusal, Unreachable } from './api.js';
import { byId, h, render } from './dom.js';
import { sentence } from './format.js';
import { button } from './parts.js';
import { refresh } from './route.js';

/** @import {Content} from './dom.js' */

const element = /** @type {HTMLDialogElement} */ (byId('dialog'));

/** @param {unknown} error */
function explain(error) {
  if (error instanceof Refusal) return `${sentence(error.message)}.`;
  if (!(error instanceof Unreachable)) throw error;
  return `The aggregator did not confirm this, so it may or may not have happened. ${error.message}`;
}

export class Dialog {
  /** @type {Dialog | null} */
  static #latest = null;

  #busy = false;
  #error = '';

  /**
   * @param {object} question
   * @param {() => string} question.title
   * @param {() => Content} question.body
   * @param {() => string | null} question.verb The confirming button; null once it is done.
   * @param {() => Promise<void>} question.confirm
   */
  constructor(question) {
    this.question = question;
    Dialog.#latest = this;
    render(element, null);
    this.draw();
    element.showModal();
  }

  /** An answer may come after its dialog has given way to another. */
  get isOpen() {
    return Dialog.#latest === this && element.open;
  }

  static close() {
    element.close();
  }

  draw() {
    if (Dialog.#latest !== this) return;
    const verb = this.question.verb();
    render(element, h('form', { onsubmit: (/** @type {Event} */ event) => this.#submit(event) },
      h('h2', { id: 'dialog-title' }, this.question.title()),
      this.question.body(),
      this.#error && h('p.error', { key: 'error', role: 'alert' }, this.#error),
      h('div.actions', { key: 'actions' },
        verb && button('Cancel', Dialog.close),
        h('button.primary', { key: 'confirm', 'aria-disabled': this.#busy && 'true' }, verb ?? 'Close'))));
  }

  /** @param {Event} event */
  async #submit(event) {
    event.preventDefault();
    if (this.#busy) return;
    if (!this.question.verb()) {
      Dialog.close();
      return;
    }
    this.#busy = true;
    this.#error = '';
    this.draw();
    try {
      await this.question.confirm();
    } catch (error) {
      this.#error = explain(error);
    }
    this.#busy = false;
    this.draw();
    refresh();
    /* The field that had the focus may be gone. */
    if (this.isOpen && !element.contains(document.activeElement)) {
      /** @type {HTMLElement} */ (element.querySelector('.primary')).focus();
    }
  }
}
