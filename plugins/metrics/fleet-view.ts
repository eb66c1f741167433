import type { Fleet, FleetMembership, Log } from '../../src/api/index.js';
import { mergeMetrics } from './merge.js';
import { parseReport, type Report } from './report.js';
import type { Metrics } from './tally.js';
import { mergeTimelines, type Point } from './timeline.js';

/** As many as the page shows. */
const REPORTED_ERRORS = 20;

interface ProcessRow
  extends Pick<
    Metrics,
    'processId' | 'requests' | 'inFlight' | 'openWebSockets' | 'responses' | 'responseTime'
  > {
  /** How old these numbers are. */
  ageMs: number;
}

/** The sum of all processes. `processId` is the one that added them up. */
export interface FleetMetrics extends Metrics {
  fleet: {
    /** If false, the numbers are this process's alone. */
    reachable: boolean;
    /** The number of reports that were left out because they were malformed. */
    unreadable: number;
    /** Sorted by id. */
    processes: ProcessRow[];
  };
}

function rowOf({ metrics, ageMs }: Report & { ageMs: number }): ProcessRow {
  const { processId, requests, inFlight, openWebSockets, responses, responseTime } = metrics;
  return { processId, requests, inFlight, openWebSockets, responses, responseTime, ageMs };
}

/** Reports this process's metrics to its fleet, and adds the others' to them. */
export class FleetView {
  readonly #fleet: Fleet;
  readonly #ownReport: () => Report;
  #membership: FleetMembership | undefined;
  #log: Log | undefined;

  constructor(fleet: Fleet, ownReport: () => Report) {
    this.#fleet = fleet;
    this.#ownReport = ownReport;
  }

  join(log: Log): void {
    this.#log = log;
    this.#membership ??= this.#fleet.join('metrics', {
      report: () => {
        const { metrics, ...rest } = this.#ownReport();
        return JSON.stringify({
          metrics: { ...metrics, errors: metrics.errors.slice(-REPORTED_ERRORS) },
          ...rest,
        });
      },
      onError: (error) =>
        this.#log?.warn(
          `metricsPlugin: the fleet cannot be reached, so the other processes do not see this one (${String(error)}).`,
        ),
    });
  }

  async leave(): Promise<void> {
    const membership = this.#membership;
    this.#membership = undefined;
    await membership?.close();
  }

  async read(): Promise<{ metrics: FleetMetrics; timeline: Point[] }> {
    const others = await this.#membership?.others().catch(() => undefined);
    const readable = (others ?? []).flatMap(({ text, ageMs }) => {
      const report = parseReport(text);
      return report ? [{ ...report, ageMs }] : [];
    });
    const own = this.#ownReport();
    const all = [{ ...own, ageMs: 0 }, ...readable];
    const fleet = {
      reachable: others !== undefined,
      unreadable: (others?.length ?? 0) - readable.length,
      processes: all
        .map(rowOf)
        .sort((a, b) => a.processId.localeCompare(b.processId, 'en', { numeric: true })),
    };
    return {
      metrics: { processId: own.metrics.processId, ...mergeMetrics(all), fleet },
      timeline: mergeTimelines(all),
    };
  }
}
