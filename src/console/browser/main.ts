import { History } from '../history.js';
import type { FleetEvent } from '../protocol.js';
import { Aggregations } from './aggregations.js';
import { follow } from './client.js';
import { byId, counted, element, fill } from './dom.js';
import { Messages } from './messages.js';
import { SqlBox } from './sql-box.js';
import { lossesIn, Tree } from './tree.js';
import { ZoneTable } from './zone-table.js';

/** Longer than the console takes to find that its agent does not answer. */
const SILENCE_MS = 20_000;

const tree: Tree = new Tree((node) => zoneTable.open(node));
const zoneTable = new ZoneTable(tree);
const sqlBox = new SqlBox(tree);
const aggregations = new Aggregations();
new Messages();

function onEvent(event: FleetEvent): void {
  switch (event.type) {
    case 'hello':
      aggregations.history = new History(event.history);
      sqlBox.allowSend = event.allowSend;
      fill(byId('mode'), event.allowSend ? 'can send' : 'read-only').classList.toggle('armed', event.allowSend);
      break;
    case 'pulse':
      if (document.body.classList.contains('stale') && !event.rejected) void zoneTable.refresh();
      else zoneTable.refreshIfOld();
      fill(byId('agent'), event.agent);
      showTotals(event.hosts);
      aggregations.show(event.atMs, event.readings);
      if (event.rejected) announce(`The fleet turns this agent away: ${event.rejected}.`, 'Turned away');
      else if (event.stranded)
        announce('This agent has not reached the fleet: none of its join addresses has answered.');
      else announce('');
      break;
    case 'tree':
      tree.show(event.root);
      showTotals(event.root.alive);
      void zoneTable.refresh();
      sqlBox.refresh();
      break;
    case 'away':
      announce(`The agent is away: ${event.reason}. This page goes on when it is back.`, 'Agent away');
  }
}

function showTotals(hosts: number): void {
  const root = tree.node('/');
  const failed = root && lossesIn(root);
  fill(
    byId('totals'),
    element('b', '', counted(hosts, 'host')),
    root && element('span', '', counted(tree.zones, 'zone')),
    failed && element('b', 'losses', failed),
  );
  document.title = [failed, counted(hosts, 'host'), 'SelectCast'].filter(Boolean).join(' · ');
}

/** With a `title`, what the page shows is out of date. */
function announce(text: string, title?: string): void {
  const banner = byId('banner');
  if (banner.textContent !== text) fill(banner, text).hidden = text === '';
  document.body.classList.toggle('stale', title !== undefined);
  if (title) document.title = `${title} · SelectCast`;
}

let watching: AbortController | undefined;
let silence: number | undefined;

/** A console that is suspended, or behind a dead tunnel, leaves its feed open. */
function expectEvent(): void {
  clearTimeout(silence);
  silence = setTimeout(
    () => announce('Nothing has come from the console for a while. Is it suspended, or its tunnel down?', 'No answer'),
    SILENCE_MS,
  );
}

/** A page that nobody can see asks nothing of the fleet. */
function watchWhileVisible(): void {
  watching?.abort();
  clearTimeout(silence);
  document.title = 'SelectCast';
  if (document.hidden) return;
  watching = new AbortController();
  expectEvent();
  void follow(
    'fleet',
    {},
    {
      signal: watching.signal,
      onEvent(event) {
        expectEvent();
        onEvent(event);
      },
      onBreak(refusal) {
        clearTimeout(silence);
        if (refusal) announce(`Refused: ${refusal.message}.`, 'Refused');
        else announce('The console has stopped. Run "selectcast console" again, and open its new link.', 'Stopped');
      },
    },
  );
}

function onShortcut(event: KeyboardEvent): void {
  const target = event.target as HTMLElement;
  if (event.key === 'Escape') target.blur();
  if (target.matches('input, textarea') || event.ctrlKey || event.metaKey || event.altKey) return;
  const place = { '/': byId('sql'), t: byId('topic'), f: tree }[event.key];
  if (!place) return;
  event.preventDefault();
  place.focus();
}

const { dataset } = document.documentElement;
dataset.theme = localStorage.getItem('theme') ?? '';
byId('theme').onclick = () => {
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  // The second click goes back to following the system.
  dataset.theme = (dataset.theme || system) !== system ? '' : system === 'dark' ? 'light' : 'dark';
  localStorage.setItem('theme', dataset.theme);
};

document.addEventListener('keydown', onShortcut);
document.addEventListener('visibilitychange', watchWhileVisible);
watchWhileVisible();
