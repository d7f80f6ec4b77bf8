/** DROP, of what statements have made. Nothing goes while something that runs depends on it. */
import type { Catalog } from '../catalog/catalog.js';
import type { Deployment } from '../catalog/deployment.js';
import { type Declaration, declarationId, placesIn, requirePlace } from '../plan/declarations.js';
import { requireName } from '../plan/lookup.js';
import { KIND_NAMES, type Relation } from '../plan/relation.js';
import type { Drop, Name, Place } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';
import { DEFAULT_PLACE, samePlace } from '../sql/places.js';
import { submit } from '../supervisor/client.js';
import type { Proposal } from '../supervisor/proposal.js';
import { relationsOf, storedStatements, terminatedIn } from '../supervisor/stored-project.js';
import { foldName } from '../values/names.js';
import { originsIn } from './inspect.js';
import { proposeStatements, refuseFileOwned } from './life-cycle.js';
import { findQuery, requireQuery, type SessionContext } from './session.js';

const FILE_CURE = 'Remove it from its file, and deploy with --prune.';

export async function drop(statement: Drop, context: SessionContext): Promise<void> {
  const { catalog, session } = context;
  const { what, name, ifExists } = statement;
  const done = await submit(context, () => {
    if (what === 'database' || what === 'schema') return dropPlace(statement, catalog);
    if (what === 'query') {
      if (ifExists && !findQuery({ name }, catalog, session.place)) return undefined;
      return dropProcessor(name, requireQuery({ name }, catalog, session.place), catalog);
    }
    const candidates: readonly (Declaration | Relation)[] =
      what === 'index'
        ? catalog.declarations.filter(({ kind }) => kind === 'index')
        : catalog.relations;
    const names = candidates.map((each) => each.name);
    if (ifExists && !names.map(foldName).includes(foldName(name.text))) return undefined;
    if (/^sys\./i.test(name.text)) throw new SqlError(name.span, "names in sys are Weir's own");
    const found = candidates[requireName(name, names, what === 'index' ? what : 'relation')];
    return 'topic' in found
      ? dropRelation(statement, found, catalog)
      : without(name, found, catalog);
  });
  context.notice(done ? `Dropped ${name.text}.` : 'There was nothing to drop.');
}

function without(name: Name, declaration: Declaration, catalog: Catalog): Proposal {
  refuseFileOwned(name, declaration.text, 'Remove it from its file, and deploy.');
  return proposeStatements(catalog, { statements: storedStatements(catalog, declaration) });
}

function refuseInUse({ span }: Name, relation: Relation, catalog: Catalog, own?: Deployment): void {
  const users = catalog.active.filter(
    (each) =>
      each !== own && each.relations.some(({ name }) => foldName(name) === foldName(relation.name)),
  );
  if (users.length > 0)
    throw new SqlError(
      span,
      `${relation.name} is in use by ${users.map(({ name }) => name).join(', ')}`,
      'TERMINATE QUERY, or remove from their files, those that use it first.',
    );
}

function dropRelation({ what, name }: Drop, relation: Relation, catalog: Catalog): Proposal {
  if (what !== 'relation' && what !== relation.kind)
    throw new SqlError(
      name.span,
      `${relation.name} is a ${KIND_NAMES[relation.kind]}`,
      `Write DROP ${KIND_NAMES[relation.kind]}, or DROP RELATION.`,
    );
  const declaration = catalog.declarations.find(
    (each) => declarationId(each) === declarationId({ kind: 'relation', name: relation.name }),
  );
  if (declaration) {
    refuseFileOwned(name, declaration.text, 'Remove it from its file, and deploy.');
    refuseInUse(name, relation, catalog);
    return without(name, declaration, catalog);
  }
  const owner = catalog.deployments.find((each) =>
    relationsOf(each, catalog).includes(relation),
  ) as Deployment;
  const others = relationsOf(owner, catalog).filter((each) => each !== relation);
  if (others.length > 0 && (owner.state !== 'active' || owner.text.owner !== 'file'))
    throw new SqlError(
      name.span,
      `${owner.name} also defines ${others.map((each) => each.name).join(', ')}`,
      `DROP QUERY ${owner.name} drops them together.`,
    );
  // Nothing else reads a view's topic, so its query can go with it.
  return dropProcessor(name, owner, catalog, relation.kind === 'view');
}

/** The indexes that statements have put on its views go with it. */
function dropProcessor(
  name: Name,
  deployment: Deployment,
  catalog: Catalog,
  mayRun = false,
): Proposal {
  if (deployment.state === 'active') refuseFileOwned(name, deployment.text, FILE_CURE);
  const relations = relationsOf(deployment, catalog);
  for (const relation of relations) refuseInUse(name, relation, catalog, deployment);
  if (deployment.state === 'active' && !mayRun)
    throw new SqlError(
      name.span,
      `${name.text} is in use by the running query ${deployment.name}`,
      `TERMINATE QUERY ${deployment.name} first.`,
    );
  const indexes = relations
    .flatMap((relation) => catalog.indexesOn(relation))
    .filter(({ text }) => text.owner === 'statement');
  return proposeStatements(catalog, {
    statements: storedStatements(catalog, deployment, ...indexes),
    overrides: [{ kind: 'drop', name: deployment.name }],
    ended: terminatedIn(catalog).filter((each) => each !== deployment),
  });
}

function dropPlace({ what, name, ifExists }: Drop, catalog: Catalog): Proposal | undefined {
  const place = name.place as Place;
  const known = placesIn(catalog.declarations);
  if (ifExists && !known.some((each) => samePlace(each, place))) return undefined;
  requirePlace(name, known);
  const declaration = catalog.declarations.find(
    (each) => each.kind === what && 'place' in each && samePlace(each.place, place),
  );
  if (!declaration) throw new SqlError(name.span, `${name.text} is always there`);
  const isWithin = (other: Place = DEFAULT_PLACE): boolean =>
    what === 'schema'
      ? samePlace(other, place)
      : foldName(other.database) === foldName(place.database);
  const contents = [
    ...[...originsIn(catalog).values()]
      .filter((origin) => isWithin(origin.name.place))
      .map((origin) => origin.name.text),
    ...catalog.declarations
      .filter((each) => each !== declaration && 'place' in each && isWithin(each.place))
      .map((each) => each.name),
  ];
  if (contents.length > 0)
    throw new SqlError(name.span, `${name.text} holds ${contents.join(', ')}`, 'Drop those first.');
  return without(name, declaration, catalog);
}
