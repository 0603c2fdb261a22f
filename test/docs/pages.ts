import type { Page } from './fleet.js';
import { examplesIn, readPage, section } from './markdown.js';
import { certificates } from './pages/certificates.js';
import { cli, configuration } from './pages/command-line.js';
import { query, report, retained, sql, targeting } from './pages/directory.js';
import { lateral, logs, quotes, stages, streams, subscriptions } from './pages/messages.js';
import { monitoring, webConsole } from './pages/operation.js';
import { handlers, library, relay, unicast } from './pages/programs.js';
import { readme } from './pages/readme.js';

/** In the order in which they run. Those that ask for `uptime < 180` come first, while the fleet is young. */
export const FIXTURES: Record<string, Page> = {
  'README.md': readme,
  'docs/sql.md': sql,
  'docs/targeting.md': targeting,
  'docs/query.md': query,
  'docs/report.md': report,
  'docs/retained.md': retained,
  'docs/streams.md': streams,
  'docs/quotes.md': quotes,
  'docs/subscriptions.md': subscriptions,
  'docs/logs.md': logs,
  'docs/lateral.md': lateral,
  'docs/stages.md': stages,
  'docs/library.md': library,
  'docs/handlers.md': handlers,
  'docs/unicast.md': unicast,
  'docs/certificates.md': certificates,
  'docs/cli.md': cli,
  'docs/configuration.md': configuration,
  'docs/console.md': webConsole,
  'docs/monitoring.md': monitoring,
  'docs/relay.md': relay,
};

/** These have tests of their own, which also fail on an example that they do not know. */
export const RUN_ELSEWHERE = {
  // test/network/readme.test.ts
  'README.md': examplesIn(section(readPage('README.md'), 'Three hosts in five minutes')),
  // test/api/examples.test.ts
  'docs/http.md': examplesIn(readPage('docs/http.md')).filter(({ language }) => language === 'sh'),
};

/** The examples that no test runs, and why. */
export const NOT_RUN: Record<string, Record<string, string>> = {
  'README.md': { 'npm test': 'builds and tests the project; test/process/demo.test.ts runs the demo' },
  'docs/benchmarks.md': { 'npm run bench': 'installs the peers, and benchmarks the project' },
  'docs/deploy.md': {
    'npm pack': 'builds the project, and needs the registry; scripts/check-package.sh packs and installs it',
    systemctl: 'needs systemd',
    'docker build': 'needs Docker',
    kubectl: 'needs Kubernetes',
  },
  'docs/report.md': { REPORT_SEEDS: 'tests the project' },
};
