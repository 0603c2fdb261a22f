// Runs before each test file. An agent logs an internal error instead of crashing, so a test has to look for one.
import { afterAll, afterEach, vi } from 'vitest';
import { checkFleets } from './watched.js';

afterEach(() => checkFleets());
// Files share their modules.
afterAll(() => void vi.restoreAllMocks());
