# From the top of a clone: docker build -f deploy/Dockerfile -t selectcast:0.1.0 .
FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts && npm pack
# What a user's install would hold, at the versions in the lock file. npm keeps TypeScript, as an optional peer.
WORKDIR /opt/selectcast
RUN tar -xzf /src/selectcast-*.tgz --strip-components=1 && cp /src/package-lock.json . \
  && npm ci --omit=dev --ignore-scripts && rm -rf node_modules/typescript

FROM node:22-bookworm-slim
COPY --from=build /opt/selectcast /opt/selectcast
RUN ln -s /opt/selectcast/dist/cli/main.js /usr/local/bin/selectcast
# Mount the host's folder here, owned by this user. The image holds no identity.
ENV SELECTCAST_DIR=/var/lib/selectcast
USER 7654:7654
EXPOSE 7654/tcp 7654/udp
HEALTHCHECK CMD ["selectcast", "status"]
ENTRYPOINT ["selectcast"]
CMD ["agent"]
