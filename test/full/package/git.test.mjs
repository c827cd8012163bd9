import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { run, scratch } from '../../support/process.mjs'
import { checkFirstApp, copySources, FIRST_APP, install } from './consumer.mjs'

t.setTimeout(600_000)

t.test('installed from a git URL, the package builds itself', async (t) => {
  const folder = scratch(t)
  const repository = copySources(join(folder, 'repository'))
  // npm installs every devDependency before it builds. The test tools would take minutes, and the build uses none of
  // them.
  const manifest = JSON.parse(readFileSync(join(repository, 'package.json'), 'utf8'))
  manifest.devDependencies = Object.fromEntries(
    ['@types/node', 'fastify', 'typescript'].map((name) => [name, manifest.devDependencies[name]])
  )
  writeFileSync(join(repository, 'package.json'), JSON.stringify(manifest))
  const git = (...args) => run(
    'git',
    ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false', ...args],
    { cwd: repository }
  )
  await git('init')
  await git('add', '.')
  await git('commit', '-m', 'The working tree')

  const app = join(await install(join(folder, 'project'), `git+${pathToFileURL(repository)}`), 'app.mjs')
  writeFileSync(app, FIRST_APP)
  await checkFirstApp(t, app)
})
