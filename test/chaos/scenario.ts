export const LAYOUTS = [
  ['/a/1', '/a/2', '/a/3', '/b/1', '/b/2', '/b/3', '/c/1'],
  ['/a/x/1', '/a/x/2', '/a/y/1', '/a/1', '/b/1', '/b/2', '/1'],
  ['/1', '/2', '/3', '/4', '/5'],
];

export class Scenario {
  /** What happened, for a person who has a seed to understand. */
  story = [];

  constructor(fleet) {
    this.fleet = fleet;
  }

  any(items) {
    return this.fleet.pick(items);
  }

  tell(what) {
    this.story.push(`${Math.round(this.fleet.now)} ${what}`);
  }
}
