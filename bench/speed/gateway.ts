// One contender's process.
import { listen, serveParent } from '../processes.js';
import { type Contender, createContender, type Surroundings } from './contenders.js';

serveParent<[Contender, Surroundings]>(
  async (settings) => ({ port: await listen(await createContender(...settings)) }),
  () => process.cpuUsage(),
);
