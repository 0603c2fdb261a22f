import type { SettingFlags } from '../agent/settings.js';
import { diagnose } from '../doctor/diagnosis.js';
import type { Finding } from '../doctor/finding.js';
import { EXIT } from '../exit-codes.js';
import { plural, printResult } from '../output.js';
import { formatTable } from '../table.js';
import type { AgentFlags } from '../with-agent.js';

export async function runDoctor(flags: AgentFlags & SettingFlags): Promise<number> {
  const findings = await diagnose(flags);
  const count = (wanted: Finding['level']): number => findings.filter(({ level }) => level === wanted).length;
  const [problems, warnings] = [count('problem'), count('warning')];
  const ok = problems + warnings === 0;
  const summary = ok ? 'nothing is wrong' : `${plural(problems, 'problem')}, ${plural(warnings, 'warning')}`;
  printResult(flags.json, { ok, findings }, () => `${describe(findings)}\n\n${summary}`);
  if (ok) return EXIT.done;
  return problems > 0 ? EXIT.failed : EXIT.partial;
}

function describe(findings: readonly Finding[]): string {
  const rows = findings.flatMap(({ check, level, message, advice }) => [
    [level, check, message],
    ...(advice === null ? [] : [['', '', `-> ${advice}`]]),
  ]);
  return formatTable(rows);
}
