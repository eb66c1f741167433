/**
 * Runs work once the event loop has read all its sockets. Writes that go out back to back find their peer
 * still awake, and cost far less than writes between reads. It is taken at load, ahead of any fake timers.
 */
export const atTurnEnd: (work: () => void) => void = setImmediate;
