/* Describes elements, and brings the document in line with a description by changing only what
 * differs. That is what keeps scroll position, focus, selection and typing through a refresh.
 * Strings only ever become text nodes or attribute values. */

/**
 * Attributes, except for `key`, which tells siblings apart when they move; `style`, an object;
 * `value`, a control's present value; and `onEVENT`, a handler.
 * @typedef {Record<string, unknown>} Properties
 * @typedef {{tag: string, properties: Properties, children: Content[]}} Description
 * @typedef {Description | string | false | null | undefined | Contents} Content
 * @typedef {{length: number, [index: number]: Content}} Contents An array; JSDoc cannot recur by [].
 */

const SVG_TAGS = new Set(['svg', 'path', 'rect']);

/** @type {WeakMap<Node, Description>} */
const drawn = new WeakMap();

/**
 * @param {string} selector A tag and its classes, as in `td.number.wide`.
 * @param {Properties} properties
 * @param {Content[]} children
 * @returns {Description}
 */
export function h(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split('.');
  const names = [...classes, properties.class].filter(Boolean).join(' ');
  return { tag, properties: { ...properties, class: names || null }, children };
}

/**
 * Spells out the characters that are invisible, or that would reorder the text around them.
 * @param {string} text
 */
function legible(text) {
  return text.replace(/(?![\n\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, '0')}`;
  });
}

/**
 * @param {Content} content
 * @returns {(Description | string)[]}
 */
function flatten(content) {
  if (!content) return [];
  if (typeof content === 'string' || 'tag' in content) return [content];
  return Array.from(content).flatMap(flatten);
}

/** @param {Description | string | undefined} item */
function identity(item) {
  if (typeof item !== 'object') return '';
  return `${item.tag} ${item.properties.key ?? item.properties.id ?? ''}`;
}

/** @param {Description | string} item */
function create(item) {
  if (typeof item === 'string') return document.createTextNode('');
  return SVG_TAGS.has(item.tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', item.tag)
    : document.createElement(item.tag);
}

/**
 * @param {Element} element
 * @param {Description} description
 */
function update(element, description) {
  const before = drawn.get(element)?.properties ?? {};
  const after = description.properties;
  drawn.set(element, description);
  for (const name of Object.keys({ ...before, ...after })) {
    const value = after[name];
    if (value === before[name] || name === 'key' || name === 'value') continue;
    if (name.startsWith('on')) {
      Reflect.set(element, name, value ?? null);
    } else if (name === 'style') {
      const { style } = /** @type {HTMLElement} */ (element);
      for (const property of Object.keys(before.style ?? {})) Reflect.set(style, property, '');
      Object.assign(style, value);
    } else if (value === false || value === null || value === undefined) {
      element.removeAttribute(name);
    } else {
      element.setAttribute(name, value === true ? '' : String(value));
    }
  }
  updateChildren(element, description.children);
  /* After the children, since a select can only take the value of an option that it has. An
   * option's value would otherwise follow its text. */
  if ('value' in after && (Reflect.get(element, 'value') !== after.value || !('value' in before))) {
    Reflect.set(element, 'value', after.value);
  }
}

/**
 * @param {Element} parent
 * @param {Content} content
 */
function updateChildren(parent, content) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const node of parent.childNodes) {
    const id = identity(drawn.get(node));
    if (!spare.get(id)?.push(node)) spare.set(id, [node]);
  }
  const items = flatten(content);
  const nodes = items.map((item) => spare.get(identity(item))?.shift() ?? create(item));
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  items.forEach((item, index) => {
    const node = nodes[index];
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
    if (typeof item !== 'string') update(/** @type {Element} */ (node), item);
    else if (node.nodeValue !== legible(item)) node.nodeValue = legible(item);
  });
}

/**
 * @param {Element} parent
 * @param {Content} content
 */
export function render(parent, content) {
  const focused = document.activeElement;
  updateChildren(parent, content);
  /* Moving an element takes the focus from it. */
  if (focused instanceof HTMLElement && focused.isConnected && document.activeElement !== focused) {
    focused.focus({ preventScroll: true });
  }
}

/** @param {string} id Of an element in index.html. */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {Event} event From an input or a select. */
export function valueOf(event) {
  return /** @type {HTMLInputElement} */ (event.target).value;
}
