import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** An empty folder that is removed with the test `t`. */
export function temporaryFolder (t) {
  const folder = mkdtempSync(join(tmpdir(), 'asc-files-'))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}
