// One radar publishes flights as XML. Each desk subscribes with XPath, and a report that nobody in a zone wants
// is never sent there. After the air-traffic streams of Snoeren, Conley and Gifford, "Mesh-Based Content Routing
// using XML" (SOSP 2001). The flights are made up.
//
//   npm run build && node examples/air-traffic.mjs
import { createAuthority, startAgent } from 'selectcast';

const DESKS = {
  '/tower/approach': '/flight[flightleg/altitude < 300]',
  '/tower/ground': "/flight[flightleg/@status = 'taxiing']",
  '/airline/dispatch': "/flight[starts-with(id, 'UAL') and origin = 'PHL']",
};

// Altitudes are in hundreds of feet.
const FLIGHTS = [
  { id: 'UAL417', origin: 'PHL', status: 'active', speed: 310, altitude: 120 },
  { id: 'UAL88', origin: 'PHL', status: 'active', speed: 505, altitude: 360 },
  { id: 'UAL930', origin: 'DEN', status: 'active', speed: 520, altitude: 380 },
  { id: 'JBU652', origin: 'BOS', status: 'active', speed: 280, altitude: 90 },
  { id: 'DAL75', origin: 'ATL', status: 'active', speed: 495, altitude: 340 },
  { id: 'SWA203', origin: 'PHL', status: 'taxiing', speed: 15, altitude: 0 },
];

const report = ({ id, origin, status, speed, altitude }) => `<?xml version="1.0"?>
<flight>
  <id>${id}</id>
  <origin>${origin}</origin>
  <flightleg status="${status}">
    <speed type="ground">${speed}</speed>
    <altitude type="reported">${altitude}</altitude>
  </flightleg>
</flight>`;

const authority = await createAuthority();
const agents = [];

async function start(path) {
  const join = agents.slice(0, 1).map(({ address }) => address);
  const agent = await startAgent({ identity: await authority.issue(path), listen: '127.0.0.1:0', join });
  agents.push(agent);
  return agent;
}

try {
  const radar = await start('/radar/feed');
  const desks = [];
  for (const [path, xpath] of Object.entries(DESKS)) {
    const agent = await start(path);
    const flights = [];
    const onMessage = (message) => flights.push(/<id>(.*)<\/id>/.exec(message.text())[1]);
    await agent.subscribe('atc.flights', { xpath, onMessage });
    desks.push({ agent, xpath, flights });
  }

  console.log('What each zone tells the routers that it wants:');
  for (const { path, attributes } of (await radar.zone('/')).children) {
    if (attributes.interest) console.log(`  ${path}: ${attributes.interest}`);
  }

  // `publish` is faster, but `send` returns only when every taker has the message.
  for (const flight of FLIGHTS) await radar.send(report(flight), { topic: 'atc.flights' });

  console.log('\nWho got what:');
  for (const { agent, xpath, flights } of desks) console.log(`  ${agent.path} got ${flights.join(', ')} for ${xpath}`);

  // A zone's router also receives what it only passes on to its neighbours.
  console.log('\nWhat the routers dropped on the way:');
  for (const { agent } of desks) {
    const { received } = (await agent.status()).counters;
    console.log(`  ${agent.path} was spared ${FLIGHTS.length - received} of ${FLIGHTS.length} reports`);
  }
} finally {
  await Promise.all(agents.map((agent) => agent.close()));
}
