export { Content, contentOf } from './content.js';
export { type ContentFilter, compileContentFilter, compileInterest, type Interest, interestOf } from './filter.js';
