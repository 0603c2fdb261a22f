export { Content, contentOf } from './content.js';
export { type ContentFilter, compileContentFilter, compileInterest, type Interest, type Verdict } from './filter.js';
export { HostInterest } from './host-interest.js';
