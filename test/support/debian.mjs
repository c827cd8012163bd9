// Programs that the machine lacks, unpacked from Debian's packages. It installs nothing, and needs no root.
import { execFileSync, spawnSync } from 'node:child_process'
import {
  chmodSync, existsSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, renameSync, rmSync
} from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'

/** Libraries that the programs can do without, or that must stay the system's own. */
const UNWANTED = /^lib(llvm|z3|.*perl|c6|c-bin|c-dev|c-l10n)/

export const list = (folder) => existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : []

/**
 * A folder that `fill` makes once for all runs, whichever process comes first. It is outside the checkout, which
 * `nobody` may not be able to read.
 */
export function keptFolder (name, fill) {
  const home = join(tmpdir(), `fastify-asc-servers-${process.getuid()}`)
  mkdirSync(home, { recursive: true })
  if (lstatSync(home).uid !== process.getuid()) throw new Error(`${home} belongs to another user. Remove it.`)
  chmodSync(home, 0o755)
  const folder = join(home, name)
  if (existsSync(folder)) return folder
  const work = mkdtempSync(`${folder}-`)
  try {
    chmodSync(work, 0o755)
    renameSync(fill(work), folder)
  } catch (error) {
    if (!existsSync(folder)) throw error
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
  return folder
}

/** Unpacks the packages that `choose` names, with the libraries that they need and this machine lacks. */
export function unpack (name, choose) {
  if (onPath('apt-get').length === 0) {
    throw new Error(`The tests need ${name} on PATH. Install it with your package manager.`)
  }
  const root = keptFolder(name, (work) => {
    for (const folder of ['lists/partial', 'cache/archives/partial']) mkdirSync(join(work, folder), { recursive: true })
    const settings = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}/cache`, 'Debug::NoLocking=1']
    const options = settings.flatMap((setting) => ['-o', setting])
    const run = (command, args) => execFileSync(command, args, { cwd: work, stdio: 'pipe', encoding: 'utf8' })
    // One source that is down makes the update fail, although the others may have all that is needed.
    spawnSync('apt-get', [...options, 'update'], { cwd: work })
    const packages = choose((wanted) => run('apt-cache', [...options, 'depends', wanted]))
    const plan = run('apt-get', [...options, '--simulate', '--no-install-recommends', 'install', ...packages])
    const libraries = [...plan.matchAll(/^Inst (lib\S+)/gm)].map((match) => match[1])
    run('apt-get', [...options, 'download', ...packages, ...libraries.filter((library) => !UNWANTED.test(library))])
    for (const file of list(work).filter((path) => path.endsWith('.deb'))) run('dpkg', ['-x', file, 'root'])
    return join(work, 'root')
  })
  const libraries = ['usr/lib', 'lib'].flatMap((folder) => list(join(root, folder)))
  // libpulse looks for a library of its own at a fixed path.
  const searched = libraries.flatMap((folder) => [folder, join(folder, 'pulseaudio')]).filter(existsSync)
  return { root, env: { ...process.env, LD_LIBRARY_PATH: searched.join(delimiter) } }
}

export function onPath (name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin']
  return folders.map((folder) => join(folder, name)).filter(existsSync).map((file) => realpathSync(file))
}
