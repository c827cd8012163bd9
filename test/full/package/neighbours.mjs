// The package, really installed beside other versions of its neighbours than the checkout has.
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../../support/markdown.mjs'
import { launch, run, scratch } from '../../support/process.mjs'
import { install } from './consumer.mjs'

/** Resolves to the project's folder. */
export async function installBeside (t, neighbours) {
  const folder = scratch(t)
  return await install(join(folder, 'project'), await packTheBuild(folder), neighbours)
}

/** installed.test.mjs tests the packing itself. */
async function packTheBuild (folder) {
  const built = join(folder, 'built')
  cpSync(join(ROOT, 'dist'), join(built, 'dist'), { recursive: true })
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  writeFileSync(join(built, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
  await run('npm', ['pack', '--pack-destination', folder], { cwd: built })
  return join(folder, readdirSync(folder).find((file) => file.endsWith('.tgz')))
}

/** Every copy of a package in the project, by its version. */
export function versionsOf (project, name) {
  const { packages } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8'))
  const copies = Object.entries(packages).filter(([path]) => path.endsWith(`node_modules/${name}`))
  return copies.map(([, { version }]) => version)
}

export async function passes (t, what, node, args, cwd) {
  const program = launch(node, args, { cwd, env: { TAP_TIMEOUT: '300' } })
  t.equal(await program.ended, 0, what, { output: program.output })
}

/** Runs the tests of HTTP and of the plugin in the project. What it lacks, such as tap, comes from the checkout. */
export async function runTests (t, project, node) {
  // Only now, so that earlier tests cannot have found a package there that the install lacks.
  symlinkSync(join(ROOT, 'node_modules'), join(project, '../node_modules'))
  cpSync(join(ROOT, 'test'), join(project, 'test'), { recursive: true })
  symlinkSync(join(project, 'node_modules/fastify-asc/dist'), join(project, 'dist'))
  mkdirSync(join(ROOT, 'node_modules/.cache'), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules/.cache'), join(project, 'node_modules/.cache'))
  const names = readdirSync(join(project, 'test'), { recursive: true }).map((name) => `test/${name}`)
  const files = names.filter((name) => /^test\/(http|plugin)\/.*\.test\.mjs$/.test(name))
  t.ok(files.length > 10)
  for (const file of files) await passes(t, file, node, [file], project)
}
