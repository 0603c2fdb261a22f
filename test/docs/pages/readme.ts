import type { Page } from '../fleet.js';
import { SUBSCRIBER, type } from '../shell.js';

export const readme: Page = {
  async 'send reload'(code, { web }) {
    await type(code, web, {
      reload: { prints: /\/eu\/ams\/web1/ },
      restart: { prints: /restarted/ },
      query: { prints: /\/us\/nyc/ },
      '--match': { serves: SUBSCRIBER },
      '--durable': { serves: SUBSCRIBER },
      upgrade: { prints: /2 hosts/ },
    });
    await web.run('selectcast aggregation remove cores');
  },
};
