// Follows docs/guide.md as a reader would: writes its files, applies each step's changes, restarts the app, and runs
// the step's commands. The comment on a command must be part of what it prints.
import { join } from 'node:path'
import t from 'tap'
import { fileOf, openProject } from './project.mjs'
import { eventually } from '../../support/helpers.mjs'
import { blocksOf, read } from '../../support/markdown.mjs'
import { startPostgres } from '../../support/postgres.mjs'
import { run } from '../../support/process.mjs'
import { freePort, startRedis } from '../../support/redis.mjs'

t.setTimeout(600_000)

const PAGE = 'docs/guide.md'
const blocks = blocksOf(PAGE)
const project = openProject(t)
const [postgres, redis] = await Promise.all([startPostgres(t), startRedis(t)])
const servers = { DATABASE_URL: postgres.url, REDIS_URL: redis.url }
const ports = { 3000: await freePort(), 3001: await freePort() }
const instances = {}

function readSteps () {
  const headings = read(PAGE).split('\n').flatMap((text, index) => /^## \d/.test(text) ? { text, line: index } : [])
  return headings.map(({ text, line }, index) => {
    const end = headings[index + 1]?.line ?? Infinity
    return { title: text.slice(3), blocks: blocks.filter((block) => block.line > line && block.line <= end) }
  })
}

function applyDiff (source, { code, place }) {
  const lines = code.trimEnd().split('\n')
  const without = (sign) => lines.filter((line) => line[0] !== sign).map((line) => `${line.slice(1)}\n`).join('')
  const parts = source.split(without('+'))
  if (parts.length !== 2) throw new Error(`${place} fits ${parts.length - 1} places`)
  return parts.join(without('-'))
}

async function restart (port) {
  await instances[port]?.stop()
  instances[port] = await project.serve('app.mjs', { ...servers, PORT: String(ports[port]) })
}

function type (command) {
  const { folder, env } = postgres.binaries
  const line = command
    .replace(/localhost:(\d+)/, (_, port) => `127.0.0.1:${ports[port]}`)
    .replace(/^psql/, join(folder, 'psql'))
  return run('sh', ['-c', line], { env: { ...env, ...servers, no_proxy: '127.0.0.1' } })
}

async function checkCommands (t, { code }) {
  // After a write, another instance or an outside writer's reader may take a moment. The ttl is an hour.
  let writer
  for (const line of code.trimEnd().split('\n')) {
    const [command, expected] = line.split(/ +# /)
    const target = /localhost:\d+|psql/.exec(command)[0]
    const answers = async () => (await type(command)).includes(expected)
    if (/PUT|UPDATE/.test(command)) writer = target
    if (writer === undefined || writer === target) t.match(await type(command), expected, line)
    else t.ok(await eventually(answers), line)
  }
}

project.write('db.mjs', blocks.find((block) => fileOf(block) === 'db.mjs').code)
const steps = readSteps()
t.equal(steps.length, 7)

let source
for (const step of steps) {
  await t.test(step.title, async (t) => {
    const inLanguage = (wanted) => step.blocks.filter(({ language }) => language === wanted)
    source = inLanguage('diff').reduce(applyDiff, source ?? inLanguage('js')[0].code)
    const [commands] = inLanguage('sh')

    // The second instance is on this step's code, except in the last step, where it is the old release.
    const isDeploy = step === steps.at(-1)
    if (isDeploy) await restart(3001)
    project.write('app.mjs', source)
    await restart(3000)
    if (!isDeploy && commands.code.includes(':3001')) await restart(3001)

    await checkCommands(t, commands)
    t.notMatch(instances[3000].output, /"level":[56]0/, 'no error is logged')
    await instances[3001]?.stop()
  })
}
