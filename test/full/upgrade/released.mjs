// The previous release. Its sources lie beside this file, because a shallow clone or a download has no history:
//
//   git archive -9 -o test/full/upgrade/released.tar.gz 6eca848 lib types package.json tsconfig.json
import { symlinkSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ROOT } from '../../support/markdown.mjs'
import { run, scratch } from '../../support/process.mjs'

const SOURCES = fileURLToPath(new URL('released.tar.gz', import.meta.url))

/** Builds it in a folder that goes with the test `t`, and resolves to the package's exports. */
export async function buildReleased (t) {
  const folder = scratch(t)
  await run('tar', ['-xzf', SOURCES], { cwd: folder })
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
  await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '--noCheck'], { cwd: folder })
  return createRequire(import.meta.url)(join(folder, 'dist/lib/index.js'))
}
