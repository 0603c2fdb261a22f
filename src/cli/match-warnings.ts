// Nobody knows which fields messages will have, so a mistaken `--match` is valid SQL that matches nothing.

import { parseMessageCondition, TOPIC } from '../sql/content/dialect.js';
import { excerpt, quoteText } from '../sql/diagnostics.js';
import { type Expression, nodesOf } from '../sql/syntax.js';

export function matchWarnings(match: string): string[] {
  const { expression, readings } = parseMessageCondition(match);
  const isQuoted = ({ start }: Expression): boolean => match[start] === '"';
  /** The key, for a field at the top of a message. */
  const keyOf = (node: Expression): string | undefined => {
    const reading = node.kind === 'name' ? readings.get(node.name) : undefined;
    return reading?.kind === 'field' && reading.path.length === 1 ? String(reading.path[0]) : undefined;
  };

  const warnings = new Set<string>();
  for (const node of nodesOf([expression])) {
    if (keyOf(node)?.toLowerCase() === 'topic' && !isQuoted(node)) {
      warnings.add(`topic is a field in the message; for the topic that it was sent to, write ${TOPIC}`);
    }
    const operands = comparedIn(node);
    if (!operands.some((operand) => operand.kind === 'name' && !isQuoted(operand))) continue;
    for (const operand of operands.filter(isQuoted)) {
      const key = keyOf(operand);
      if (key === undefined) continue;
      warnings.add(
        `${excerpt(match, operand)} is a field in the message; for text, use single quotes: ${quoteText(key)}`,
      );
    }
  }
  return [...warnings];
}

function comparedIn(node: Expression): readonly Expression[] {
  if (node.kind === 'compare' || node.kind === 'quantified') return [node.left, node.right];
  if (node.kind === 'in') return [node.operand, ...node.items];
  if (node.kind === 'between') return [node.operand, node.low, node.high];
  return node.kind === 'like' ? [node.operand, node.pattern] : [];
}
