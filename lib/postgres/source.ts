import type { ChangeBatch, ChangeSource, Cursor, Spelling } from '../data/changes.js'
import { now } from '../util/clock.js'
import { reasonOf } from '../util/errors.js'
import { Batch } from './batch.js'
import { inspect, type Catalog } from './catalog.js'
import { setupError, type PostgresClient } from './client.js'
import { pruneLog, readLog } from './log.js'
import { migration } from './migration.js'
import type { Table } from './names.js'
import { positionOf, precedes } from './position.js'

const INSPECTION_INTERVAL = 1000
/** Writers are held up while the migration waits for a lock, so it must not be tried again at once. */
const INSTALL_INTERVAL = 6000
/** The codes of errors that trying again will not cure: no privilege or no such object, no schema, and our own. */
const LASTING = /^(42|3F|0A|25006|P0001)/

export class PostgresSource implements ChangeSource {
  readonly sql: string
  readonly tables: ReadonlyMap<string, readonly string[]>
  private catalog: Catalog | undefined
  private inspectedAt = -Infinity
  private failedInstall: { at: number, error: unknown } | undefined
  private catchUp: () => Promise<unknown> = () => this.read(undefined, true)

  constructor (
    private readonly client: PostgresClient,
    private readonly list: readonly Table[],
    private readonly installs: boolean,
    readonly interval: number
  ) {
    this.sql = migration(list)
    this.tables = new Map(list.map(({ name, columns }) => [name, columns]))
  }

  async caughtUp (): Promise<void> {
    await this.catchUp()
  }

  attach (catchUp: () => Promise<void>): void {
    this.catchUp = catchUp
  }

  async read (since: Cursor | undefined, thorough: boolean): Promise<ChangeBatch> {
    try {
      if (thorough || now() - this.inspectedAt >= INSPECTION_INTERVAL) {
        this.catalog = await this.inspect(thorough)
        this.inspectedAt = now()
      }
      const catalog = this.catalog as Catalog
      return new Batch(await readLog(this.client, catalog, positionOf(since)), catalog)
    } catch (error) {
      this.inspectedAt = -Infinity
      throw error
    }
  }

  precedes (one: Cursor, other: Cursor): boolean {
    const [first, second] = [positionOf(one), positionOf(other)]
    return first !== undefined && second !== undefined && precedes(first, second)
  }

  spelling (table: string, column: string): Spelling | undefined {
    return this.catalog?.get(table)?.spellings.get(column)
  }

  prune (): Promise<void> {
    return pruneLog(this.client)
  }

  private async inspect (thorough: boolean): Promise<Catalog> {
    let found = await inspect(this.client, this.list)
    // Only at the start. Later on, a trigger is away because somebody is loading data or restoring a dump.
    if (found.lack !== undefined && this.installs && this.catalog === undefined) {
      await this.installUnlessTooSoon(thorough)
      found = await inspect(this.client, this.list)
    }
    if (found.lack === undefined) return found.catalog
    const remedy = 'Run the migration in postgresChanges(…).sql as the table\'s owner, or start with install: true'
    throw setupError(`${found.lack}. ${remedy}`)
  }

  private async installUnlessTooSoon (insist: boolean): Promise<void> {
    const failed = this.failedInstall
    if (!insist && failed !== undefined && now() - failed.at < INSTALL_INTERVAL) throw failed.error
    await this.install().catch((error: unknown) => {
      this.failedInstall = { at: now(), error }
      throw error
    })
  }

  private async install (): Promise<void> {
    try {
      await this.client.query(this.sql)
    } catch (error) {
      if (!LASTING.test(String((error as { code?: unknown } | undefined)?.code))) throw error
      // Under repeatable read, the migration does not see what another instance has installed a moment ago.
      if ((await inspect(this.client, this.list)).lack === undefined) return
      const remedy = 'Run the migration in postgresChanges(…).sql as the owner of the tables'
      throw setupError(`installing the triggers failed: ${reasonOf(error)}. ${remedy}`, error)
    }
  }
}
