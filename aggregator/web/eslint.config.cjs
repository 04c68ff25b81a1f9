/* CommonJS, so that NODE_PATH can point at the tools, which scripts/lint-page keeps elsewhere. */
const js = require('@eslint/js');

const MARKUP_SINKS = ['innerHTML', 'outerHTML', 'insertAdjacentHTML', 'setHTMLUnsafe', 'srcdoc'];

module.exports = [{
  files: ['*.js'],
  rules: {
    ...js.configs.recommended.rules,
    /* tsc knows the browser's globals. */
    'no-undef': 'off',
    'no-eval': 'error',
    'no-new-func': 'error',
    'no-restricted-properties': ['error', ...MARKUP_SINKS.map((property) => (
      { property, message: 'Names and messages come from tasks; use h() from dom.js.' }))],
    'no-shadow': 'error',
    'no-var': 'error',
    'prefer-const': 'error',
    eqeqeq: 'error',
    'max-len': ['error', 120],
    'max-lines': ['error', 300],
    quotes: ['error', 'single', { avoidEscape: true }],
    semi: 'error',
  },
}];
