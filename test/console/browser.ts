import { chromium } from 'playwright-core';
import { findProgram } from '../support/programs.js';

export function launchBrowser() {
  const executablePath = findProgram('chromium', 'chromium-browser', 'google-chrome');
  return executablePath ? chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] }) : undefined;
}
