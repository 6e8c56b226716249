import { readFile, writeFile } from 'node:fs/promises';
import { runTool, type Tool, type ToolOptions } from './tool.js';

const maven: Tool = {
  program: 'mvn',
  missing:
    'Maven (mvn) was not found. Lockstep needs it once, to fetch Apache ODE and ZooKeeper. ' +
    'Install it (Debian: apt install maven; macOS: brew install maven) and try again.',
};

const COPY_GOAL = 'org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies';
const DOWNLOADED = /Downloaded from .*\/([^/\s]+\.(?:jar|zip)) \(([^)]*?)(?: at |\))/;

export function requireMaven(): Promise<void> {
  return runTool(maven, ['--version']);
}

function dependency(coordinates: string): string {
  const [group, artifact, version, type = 'jar', classifier] = coordinates.split(':');
  return `<dependency>
    <groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version><type>${type}</type>
    ${classifier ? `<classifier>${classifier}</classifier>` : ''}
    <exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>
  </dependency>`;
}

/** Copies exactly the artifacts that `listFile` names into `folder`, through the user's own Maven settings. */
export async function fetchArtifacts(
  listFile: string,
  folder: string,
  { signal, onLine }: Omit<ToolOptions, 'cwd'>,
): Promise<void> {
  const artifacts = (await readFile(listFile, 'utf8')).split('\n').filter((line) => line && !line.startsWith('#'));
  const pom = `${folder}.pom.xml`;
  await writeFile(
    pom,
    `<project>
      <modelVersion>4.0.0</modelVersion>
      <groupId>lockstep</groupId><artifactId>runtime</artifactId><version>1</version><packaging>pom</packaging>
      <dependencies>${artifacts.map(dependency).join('\n')}</dependencies>
    </project>`,
  );
  await runTool(maven, ['--batch-mode', '--file', pom, COPY_GOAL, `-DoutputDirectory=${folder}`], {
    signal,
    onLine: (line) => {
      const [, name, size] = DOWNLOADED.exec(line) ?? [];
      if (name) onLine?.(`  ${name} (${size})`);
    },
  });
}
