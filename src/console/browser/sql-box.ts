import type { Caveats } from '../protocol.js';
import { call } from './client.js';
import { byId, counted, element, fill, onSubmit, problem, table } from './dom.js';
import type { Tree } from './tree.js';

const PAUSE_MS = 400;
const MOST_ROWS = 500;
const MOST_NAMES = 8;

/** Previews a predicate as it is typed. A query reaches every host, so it waits for Enter. */
export class SqlBox {
  readonly #input = byId<HTMLTextAreaElement>('sql');
  readonly #answer = byId('answer');
  readonly #send = byId<HTMLButtonElement>('send');
  readonly #tree: Tree;
  #timer: number | undefined;
  #isRunning = false;
  #isWanted = false;
  /** The predicate whose matches are on show. Nothing is sent to any other. */
  #previewed: string | undefined;
  allowSend = false;

  constructor(tree: Tree) {
    this.#tree = tree;
    this.#input.addEventListener('input', () => this.#onInput());
    this.#input.addEventListener('keydown', (event) => {
      if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      void this.#run();
    });
    onSubmit('sql-form', () => void this.#run());
    onSubmit('send-form', () => void this.#sendMessage());
  }

  /** For when the fleet has changed. */
  refresh(): void {
    if (this.#previewed !== undefined) void this.#run();
  }

  #onInput(): void {
    const sql = this.#input.value;
    clearTimeout(this.#timer);
    this.#isWanted = false;
    this.#previewed = undefined;
    byId('send-form').hidden = true;
    this.#input.rows = Math.min(8, sql.split('\n').length);
    fill(byId('receipt'));
    fill(byId('run'), isQuery(sql) ? 'Run' : 'Preview');
    if (sql.trim() !== '' && !isQuery(sql)) this.#timer = setTimeout(() => void this.#run(), PAUSE_MS);
    else {
      this.#tree.mark(undefined);
      fill(this.#answer, isQuery(sql) && element('p', 'quiet', 'Enter runs the query. Shift+Enter adds a line.'));
    }
  }

  /** One at a time, however fast the typing. */
  async #run(): Promise<void> {
    const sql = this.#input.value;
    clearTimeout(this.#timer);
    this.#isWanted = this.#isRunning;
    if (this.#isRunning || sql.trim() === '') return;
    this.#isRunning = true;
    this.#answer.ariaBusy = 'true';
    const outcome = await (isQuery(sql) ? query(sql) : preview(sql)).catch(
      (error): Outcome => ({ contents: [problem(error)] }),
    );
    this.#isRunning = false;
    this.#answer.ariaBusy = null;
    if (sql === this.#input.value) this.#show(sql, outcome);
    if (this.#isWanted) await this.#run();
  }

  #show(sql: string, { contents, matches }: Outcome): void {
    fill(this.#answer, ...contents);
    this.#tree.mark(matches);
    this.#previewed = matches && sql;
    byId('send-form').hidden = !this.allowSend || !matches?.length;
    fill(this.#send, `Send to ${counted(matches?.length ?? 0, 'host')}`);
  }

  async #sendMessage(): Promise<void> {
    const where = this.#previewed;
    if (where === undefined) return;
    const message = byId<HTMLInputElement>('send-message');
    const topic = byId<HTMLInputElement>('send-topic').value.trim() || undefined;
    this.#send.disabled = true;
    try {
      const receipt = await call('send', { where, topic, message: message.value });
      const delivered = element('p', '', element('b', 'verdict', `Delivered to ${counted(receipt.delivered, 'host')}`));
      fill(byId('receipt'), delivered, ...caveats(receipt));
      message.value = '';
    } catch (error) {
      fill(byId('receipt'), problem(error));
    }
    this.#send.disabled = false;
  }
}

interface Outcome {
  readonly contents: HTMLElement[];
  readonly matches?: string[];
}

function isQuery(sql: string): boolean {
  return /^select\b/i.test(sql.replace(/--.*|\/\*[\s\S]*?\*\//g, ' ').trimStart());
}

async function preview(where: string): Promise<Outcome> {
  const result = await call('match', { where });
  const { hosts } = result;
  const verdict = element(
    'b',
    'verdict',
    `${counted(hosts.length, 'host')} ${hosts.length === 1 ? 'matches' : 'match'}`,
  );
  const summary = element('p', '', verdict, element('span', 'quiet', some(hosts)));
  return { contents: [summary, ...caveats(result)], matches: hosts };
}

async function query(sql: string): Promise<Outcome> {
  const result = await call('query', { sql });
  const { columns, rows } = result;
  const cut = rows.length > MOST_ROWS && element('span', 'quiet', `the first ${MOST_ROWS} are shown`);
  const drawn = table(
    columns,
    rows.slice(0, MOST_ROWS).map((row) => ['', columns.map((column) => row[column])]),
  );
  const summary = element('p', '', element('b', 'verdict', counted(rows.length, 'row')), cut);
  return { contents: [summary, ...caveats(result), element('div', 'scroll', drawn)] };
}

function caveats({ warnings, unreachable, absent }: Caveats): HTMLElement[] {
  return [
    ...warnings,
    ...(unreachable.length > 0 ? [`No answer from ${some(unreachable)}`] : []),
    ...(absent.length > 0 ? [`Failed, and left out: ${some(absent)}`] : []),
  ].map((text) => element('pre', 'warning', text));
}

function some(paths: readonly string[]): string {
  const more = paths.length - MOST_NAMES;
  return paths.slice(0, MOST_NAMES).join(', ') + (more > 0 ? ` and ${more.toLocaleString('en')} more` : '');
}
