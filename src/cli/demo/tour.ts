import type { Agent, Message, Receipt } from '../../agent/api.js';
import { isWithin, parentOf } from '../../base/path.js';
import { describeReplies } from '../ask/replies.js';
import { escapeControls, plural, print } from '../output.js';
import { BUILT_IN_ATTRIBUTES, formatAttributes, formatRows, formatValue } from '../table.js';
import { DEMO_HANDLER } from './agent-process.js';
import type { DemoFleet } from './fleet.js';
import { choosePredicate } from './predicate.js';
import { bold, dim, green, red, shellCommand, yellow } from './style.js';
import { drawTree, nodesOf, readTree, routersOf, type TreeNode } from './tree.js';

export const TOUR_QUERY = 'SELECT zone, COUNT(*) AS hosts, SUM(cpus) AS cores GROUP BY zone ORDER BY zone';

interface Stage {
  readonly fleet: DemoFleet;
  readonly agent: Agent;
  readonly where: string;
}

/** Starts the fleet and shows it at work. Returns the predicate that was used. */
export async function giveTour(fleet: DemoFleet): Promise<string> {
  print(bold('SelectCast: address a fleet of hosts with SQL'));
  heading(`1. Start ${plural(fleet.size, 'agent')}`, 'Real processes on loopback, linked by mutual TLS. No broker.');
  await fleet.start();
  const agent = await fleet.connect(fleet.operator);
  await showFleet(agent);
  const stage = { fleet, agent, where: await choosePredicate(agent) };
  await showAggregation(stage);
  await showTargeting(stage);
  await showTopics(stage);
  await showQuestions(stage);
  await showFailover(stage);
  return stage.where;
}

async function showFleet(agent: Agent): Promise<void> {
  const noteOn = ({ kind, path, attributes }: TreeNode): string => {
    if (kind === 'zone') return '';
    const own = escapeControls(formatAttributes(attributes, BUILT_IN_ATTRIBUTES));
    return `${dim(escapeControls(formatValue(attributes.address)))}  ${own}${path === agent.path ? bold('  ← you') : ''}`;
  };
  print(drawTree(await readTree(agent), noteOn));
}

async function showAggregation({ agent, where }: Stage): Promise<void> {
  const sql = `SELECT SUM(cpus) AS cores, COUNT(*) FILTER (WHERE ${where}) AS matches`;
  heading('2. Install a query', 'Every zone keeps its own answer up to date.');
  typed(['aggregation', 'install', 'cores', sql]);
  await agent.install('cores', sql);
  const noteOn = ({ attributes }: TreeNode): string =>
    ['nmembers', 'cores', 'matches']
      .map((name) => `${dim(`${name}=`)}${formatValue(attributes[name]).padEnd(4)}`)
      .join(' ');
  print(drawTree(await readTree(agent), noteOn, ({ kind }) => kind === 'zone'));
}

async function showTargeting({ agent, where }: Stage): Promise<void> {
  heading('3. Send to the hosts that match', 'The message never enters a zone where nobody can.');
  const { receipt, summary } = await send(agent, 'where', where);
  const noteOn = ({ path, kind }: TreeNode): string => {
    if (receipt.hosts.includes(path)) return green('✓ got it');
    if (receipt.unreachable.includes(path)) return red('✗ did not answer');
    return kind === 'zone' && receipt.skipped.includes(path) ? yellow('skipped') : '';
  };
  const shows = ({ path }: TreeNode): boolean => !receipt.skipped.includes(parentOf(path));
  print(drawTree(await readTree(agent), noteOn, shows));
  print(`\n  ${summary}`);
}

async function showTopics({ fleet, agent }: Stage): Promise<void> {
  heading('4. Publish to a topic', 'It goes only where someone subscribes.');
  const others = (await agent.hosts()).map(({ path }) => path).filter((path) => path !== agent.path);
  const listeners = [
    { path: others[0] ?? agent.path, pattern: 'alerts.>' },
    { path: others.at(-1) ?? agent.path, pattern: '*.disk' },
  ];
  const heard = new Map<object, Message>();
  for (const listener of listeners) {
    const subscriber = await fleet.connect(listener.path);
    await subscriber.subscribe(listener.pattern, { onMessage: (message) => heard.set(listener, message) });
  }
  print(`  ${dim('$')} echo "disk full" | ${shellCommand(['publish', 'alerts.disk'])}\n`);
  agent.publish('alerts.disk', 'disk full');
  await agent.flush();
  await fleet.until('the subscribers to hear', () => heard.size === listeners.length);
  for (const listener of listeners) {
    const message = heard.get(listener);
    const news = escapeControls(`"${message?.text()}" from ${message?.from}`);
    print(`  ${green('✓')} ${listener.path}, subscribed to ${listener.pattern}, got ${news}`);
  }
}

async function showQuestions({ agent }: Stage): Promise<void> {
  heading('5. Ask the fleet', 'Rows are merged on their way up, and hosts run only the handlers that they offer.');
  typed(['query', TOUR_QUERY]);
  const { columns, rows } = await agent.query(TOUR_QUERY);
  print(`${indented(formatRows(columns, rows))}\n`);
  typed(['ask', DEMO_HANDLER.name]);
  print(indented(describeReplies((await agent.ask(DEMO_HANDLER.name)).replies)));
}

async function showFailover({ fleet, agent }: Stage): Promise<void> {
  const target = chooseRouter(await readTree(agent), agent.path);
  if (!target) return;
  const { zone, router } = target;
  heading('6. Kill a router, and send again at once', 'The next router takes over.');
  const pid = await fleet.kill(router);
  const killedAt = performance.now();
  print(`  ${dim('$')} kill -9 ${pid}   ${dim(`# ${router}, a router of ${zone}`)}`);
  const { receipt, summary } = await send(agent, 'zone', zone);
  for (const path of receipt.hosts) print(`  ${green('✓')} ${path}`);
  for (const path of [...receipt.unreachable, ...receipt.absent])
    print(`  ${red('✗')} ${path}: the receipt says who is missing`);
  print(`\n  ${summary}`);

  let routers: string[] = [];
  await fleet.until(`${zone} to replace its router`, async () => {
    routers = routersOf(await agent.zone(zone));
    return !routers.includes(router);
  });
  const seconds = ((performance.now() - killedAt) / 1000).toFixed(1);
  print(`  ${seconds} s after the kill, ${zone} routes through ${routers.join(', ')}.`);
}

/** The first router of the largest zone, and of one that the sender is outside of if there is any. */
function chooseRouter(tree: TreeNode, sender: string): { zone: string; router: string } | undefined {
  const candidates = nodesOf(tree).flatMap((node) => {
    const router = routersOf(node).find((path) => path !== sender);
    const size = Number(node.attributes.nmembers);
    return router && size > 1 ? { zone: node.path, router, merit: isWithin(sender, node.path) ? 0 : size } : [];
  });
  return candidates.sort((a, b) => b.merit - a.merit)[0];
}

async function send(
  agent: Agent,
  by: 'where' | 'zone',
  target: string,
): Promise<{ receipt: Receipt; summary: string }> {
  typed(['send', 'reload', `--${by}`, target]);
  const sentAt = performance.now();
  const receipt = await agent.send('reload', { [by]: target });
  const ms = Math.round(performance.now() - sentAt);
  return { receipt, summary: `Delivered to ${plural(receipt.delivered, 'host')} in ${ms} ms.` };
}

function heading(title: string, explanation: string): void {
  print(`\n${bold(`${title}.`)} ${dim(explanation)}\n`);
}

function indented(text: string): string {
  return text.replace(/^(?=.)/gm, '  ');
}

function typed(words: readonly string[]): void {
  print(`  ${dim('$')} ${shellCommand(words)}\n`);
}
