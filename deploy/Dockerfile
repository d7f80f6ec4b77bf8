# From the root of the repository: docker build --file deploy/Dockerfile --tag weir .
# Both stages need the same Node, since SQLite is compiled for it.
ARG NODE_IMAGE=node:22-bookworm-slim

FROM ${NODE_IMAGE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++ make python3
WORKDIR /opt/weir

# Before the source is copied, so that a change to that does not compile SQLite again.
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund \
  && JOBS=max npm_config_nodedir=/usr/local npm rebuild better-sqlite3

COPY . .
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && rm -rf dist/bench dist/demo node_modules/better-sqlite3/deps \
  && find node_modules/better-sqlite3/build -type f ! -name better_sqlite3.node -delete

FROM ${NODE_IMAGE}
# As process 1, Node would ignore the signals that a command has no handler for.
RUN apt-get update && apt-get install --yes --no-install-recommends tini \
  && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/weir/node_modules /opt/weir/node_modules
COPY --from=build /opt/weir/package.json /opt/weir/package.json
COPY --from=build /opt/weir/templates /opt/weir/templates
COPY --from=build /opt/weir/dist /opt/weir/dist
RUN ln -s /opt/weir/dist/cli/main.js /usr/local/bin/weir \
  && install --directory --owner 1000 --group 1000 /var/lib/weir /project

# A number, because Kubernetes cannot tell from a name that it is not root.
USER 1000:1000
ENV NODE_ENV=production WEIR_DATA=/var/lib/weir
VOLUME /var/lib/weir
WORKDIR /project
EXPOSE 9991
HEALTHCHECK --interval=15s --start-period=60s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:9991/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["tini", "--", "weir"]
CMD ["run", "--host", "0.0.0.0"]
