import { repeated, text, timeout, toggle } from '../parameters.js';

export const json = toggle('Print JSON');

export const agentFlags = {
  dir: text("The agent's folder (else SELECTCAST_DIR, else ~/.local/state/selectcast)"),
  timeout: timeout('How long to wait for the fleet, such as 500ms or 10s (default 5s)'),
  json,
};

export const targetFlags = {
  where: text('Only hosts for which this SQL is true'),
  zone: text('Only hosts in this zone'),
  to: repeated('Only this host; may be repeated'),
  zoneWhere: text('Only where this SQL is true of the host and of each zone on the way to it'),
  filter: text('Only hosts that pass this installed filter'),
  routers: text('Go through the routers that this aggregation elects'),
  strict: toggle('Also exit with 3 if a host that matches is known to be down'),
};
