// A comma, and the wildcards of MQTT and AMQP, may be part of a topic. So such a subscription is valid, and gets nothing.

const FOREIGN_WILDCARD = /(?:^|[./])[#+](?:$|[./])/;

export function topicWarning(topic: string): string | undefined {
  const parts = topic.split(',').filter((part) => part !== '');
  const reasons = [
    ...(topic.includes(',') ? ['a comma does not separate topics'] : []),
    ...(parts.some((part) => FOREIGN_WILDCARD.test(part)) ? ['the wildcards are * and >, between dots'] : []),
  ];
  if (parts.length === 0 || reasons.length === 0) return undefined;
  const fix = parts.map((part) => forShell(translated(part))).join(' ');
  return `${JSON.stringify(topic)} is taken literally, as ${reasons.join(', and ')}; try: subscribe ${fix}`;
}

/** Nothing can follow `>`, so a `#` in the middle gives a wider subscription. */
function translated(pattern: string): string {
  if (!FOREIGN_WILDCARD.test(pattern)) return pattern;
  const words = pattern
    .split(/[./]/)
    .filter((word) => word !== '')
    .map((word) => (word === '+' ? '*' : word));
  const rest = words.indexOf('#');
  return (rest < 0 ? words : [...words.slice(0, rest), '>']).join('.');
}

function forShell(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
