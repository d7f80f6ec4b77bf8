/** The files of deploy/, as data. */
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../support/weir.js';

export const DEPLOY = path.join(ROOT, 'deploy');

export const textOf = (file: string) => fs.readFileSync(path.join(DEPLOY, file), 'utf8');

export const yamlOf = (file: string) => parse(textOf(file), { merge: true });

export const kustomization = yamlOf('kubernetes/kustomization.yaml');

export const manifests = [
  ...(kustomization.resources as string[]).map((file) => textOf(`kubernetes/${file}`)),
  execFileSync(path.join(DEPLOY, 'kubernetes/prometheus-rule.sh'), { encoding: 'utf8' }),
].flatMap((text) => parseAllDocuments(text).map((document) => document.toJS()));

export const manifestsOf = (kind: string) => manifests.filter((each) => each.kind === kind);

export interface Rule {
  record?: string;
  alert?: string;
  expr: string;
}

export const ruleGroups: { name: string; rules: Rule[] }[] = yamlOf('prometheus/rules.yml').groups;

export const rules = ruleGroups.flatMap((group) => group.rules);

interface Dashboard {
  uid: string;
  templating: { list: { name: string; type: string; query: string }[] };
  panels: { title: string; targets?: { expr: string; legendFormat?: string }[] }[];
}

export const dashboards: Dashboard[] = fs
  .readdirSync(path.join(DEPLOY, 'grafana/dashboards'))
  .map((file) => JSON.parse(textOf(`grafana/dashboards/${file}`)));
