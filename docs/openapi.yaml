openapi: 3.1.0
info:
  title: SelectCast agent
  version: 0.1.0
  description: |
    An agent serves this on the Unix socket `agent.sock` in its folder. Whoever can open the socket acts with the
    agent's rights. http.md is the manual.

    A request with an unknown field is refused. Replies may gain fields, and streamed replies may gain types of line.
    The schema of an `application/x-ndjson` body is that of each of its lines. A POST also takes its text, number,
    boolean and duration fields in the query string.
servers:
  - url: http://localhost
    description: Over the Unix socket, as with `curl --unix-socket`.
security: []

paths:
  /v1/status:
    summary: This agent's path, address and counters
    get:
      operationId: getStatus
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses: &status
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Status" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: status
      requestBody: &noFields
        content: { application/json: { schema: { $ref: "#/components/schemas/NoFields" } } }
      responses: *status
  /v1/zones:
    summary: A zone's attributes and its children
    get:
      operationId: getZones
      parameters:
        - { name: path, in: query, schema: { type: string } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &zone
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Zone" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: zones
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/ZonesRequest" } } }
      responses: *zone
  /v1/hosts:
    summary: The fleet's hosts
    get:
      operationId: getHosts
      parameters:
        - { name: where, in: query, schema: { type: string } }
        - { name: all, in: query, schema: { type: boolean } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &hosts
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Hosts" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: hosts
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/HostsRequest" } } }
      responses: *hosts
  /v1/route:
    summary: The hops to a host
    get:
      operationId: getRoute
      parameters:
        - { name: path, in: query, required: true, schema: { type: string } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &route
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Route" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: route
      requestBody: &byPath
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ByPath" } } }
      responses: *route
  /v1/doctor:
    summary: What peers see of this host, what is at its join addresses, and the sizes of zones
    get:
      operationId: getDoctor
      parameters:
        - { $ref: "#/components/parameters/timeout" }
      responses: &examination
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Examination" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: doctor
      requestBody: *noFields
      responses: *examination
  /v1/set:
    summary: Change this host's attributes
    post:
      operationId: set
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/SetRequest" } } }
      responses: &settled
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Settled" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/unset:
    summary: Remove attributes of this host
    post:
      operationId: unset
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/UnsetRequest" } } }
      responses: *settled
  /v1/aggregation/install:
    summary: Install or replace an aggregation
    post:
      operationId: aggregationInstall
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AggregationInstallRequest" } } }
      responses: &installed
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Installed" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/aggregation/list:
    summary: The aggregations in force
    get:
      operationId: getAggregationList
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses: &aggregationList
        "200":
          description: Done
          content:
            { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Aggregation" } } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: aggregationList
      requestBody: *noFields
      responses: *aggregationList
  /v1/aggregation/remove:
    summary: Remove an aggregation
    post:
      operationId: aggregationRemove
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AggregationRemoveRequest" } } }
      responses: *settled
  /v1/filter/install:
    summary: Install or replace a named predicate
    post:
      operationId: filterInstall
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/FilterInstallRequest" } } }
      responses: *installed
  /v1/filter/list:
    summary: The installed filters
    get:
      operationId: getFilterList
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses: &filterList
        "200":
          description: Done
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Filter" } } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: filterList
      requestBody: *noFields
      responses: *filterList
  /v1/filter/remove:
    summary: Remove a filter
    post:
      operationId: filterRemove
      requestBody: &byName
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ByName" } } }
      responses: *settled
  /v1/query:
    summary: Run one live query over the fleet
    get:
      operationId: getQuery
      parameters:
        - { name: sql, in: query, required: true, schema: { type: string } }
        - { name: zone, in: query, schema: { type: string } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &queryResult
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/QueryResult" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: query
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/QueryRequest" } } }
      responses: *queryResult
  /v1/send:
    summary: Send a message to the hosts that match
    post:
      operationId: send
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/SendRequest" } } }
      responses:
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Receipt" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/retained/list:
    summary: The fleet's retained sends
    get:
      operationId: getRetainedList
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses: &retainedSendList
        "200":
          description: Done
          content:
            { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/RetainedSend" } } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: retainedList
      requestBody: *noFields
      responses: *retainedSendList
  /v1/retained/show:
    summary: Which hosts have had a retained send
    get:
      operationId: getRetainedShow
      parameters:
        - { name: id, in: query, required: true, schema: { type: string } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &retainedProgress
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/RetainedProgress" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: retainedShow
      requestBody: &byId
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ById" } } }
      responses: *retainedProgress
  /v1/retained/cancel:
    summary: Cancel a retained send
    post:
      operationId: retainedCancel
      requestBody: *byId
      responses: *settled
  /v1/ask:
    summary: Run a handler on the hosts that match
    post:
      operationId: ask
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AskRequest" } } }
      responses:
        "200":
          description: One object or, with stream, lines
          content:
            application/json: { schema: { $ref: "#/components/schemas/Answers" } }
            application/x-ndjson: { schema: { $ref: "#/components/schemas/AskLines" } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/handle:
    summary: Hold a handler, and read its requests
    post:
      operationId: handle
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/HandleRequest" } } }
      responses: &handleLines
        "200":
          description: Lines, of which the last is end or error
          content: { application/x-ndjson: { schema: { $ref: "#/components/schemas/HandleLines" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/handle/duplex:
    summary: Hold a handler, and answer its requests in the same body
    post:
      operationId: handleDuplex
      requestBody:
        description: The first line is of the first kind. The client writes the others while it reads the reply.
        required: true
        content:
          application/x-ndjson:
            schema:
              anyOf:
                - $ref: "#/components/schemas/HandleRequest"
                - $ref: "#/components/schemas/HandlerResult"
      responses: *handleLines
  /v1/handle/reply:
    summary: Answer a request
    post:
      operationId: handleReply
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/HandleReplyRequest" } } }
      responses: &empty
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Empty" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/handle/close:
    summary: Free a handler's name
    post:
      operationId: handleClose
      requestBody: *byName
      responses: *empty
  /v1/publish:
    summary: Queue messages for a topic
    post:
      operationId: publish
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/PublishRequest" } } }
      responses:
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Published" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/flush:
    summary: Wait until what was published has left this host
    post:
      operationId: flush
      requestBody: *noFields
      responses: *empty
  /v1/stream:
    summary: Open a stream, and hold it
    post:
      operationId: stream
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/StreamRequest" } } }
      responses:
        "200":
          description: Lines, of which the last is end or error
          content: { application/x-ndjson: { schema: { $ref: "#/components/schemas/StreamLines" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/stream/write:
    summary: Write to a stream
    post:
      operationId: streamWrite
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/StreamWriteRequest" } } }
      responses:
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Written" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/stream/flush:
    summary: Wait until what was written has left this host
    post:
      operationId: streamFlush
      requestBody: &byToken
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ByToken" } } }
      responses:
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/Placement" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/stream/close:
    summary: End a stream
    post:
      operationId: streamClose
      requestBody: *byToken
      responses:
        "200":
          description: Done
          content: { application/json: { schema: { $ref: "#/components/schemas/StreamEnd" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/subscribe:
    summary: Read messages as they arrive
    get:
      operationId: getSubscribe
      parameters:
        - { name: topics, in: query, schema: { type: array, items: { type: string } } }
        - { name: match, in: query, schema: { type: string } }
        - { name: xpath, in: query, schema: { type: string } }
        - { name: order, in: query, schema: { enum: [global, layer, none] } }
        - { name: durable, in: query, schema: { type: string } }
        - { name: from, in: query, schema: { type: string } }
        - { name: packed, in: query, schema: { type: boolean } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &subscribeLines
        "200":
          description: Lines, of which the last is end or error
          content: { application/x-ndjson: { schema: { $ref: "#/components/schemas/SubscribeLines" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: subscribe
      requestBody:
        content: { application/json: { schema: { $ref: "#/components/schemas/SubscribeRequest" } } }
      responses: *subscribeLines
  /v1/subscribe/duplex:
    summary: Read as many messages as the body gives credit for
    post:
      operationId: subscribeDuplex
      requestBody:
        description: The first line is of the first kind. The client writes the others while it reads the reply.
        required: true
        content:
          application/x-ndjson:
            schema:
              anyOf:
                - $ref: "#/components/schemas/SubscribeRequest"
                - $ref: "#/components/schemas/Credit"
      responses: *subscribeLines
  /v1/subscribe/ack:
    summary: Move a durable subscription's place
    post:
      operationId: subscribeAck
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/AckRequest" } } }
      responses: *empty
  /v1/subscribe/freshness:
    summary: How current a subscription is with each stream
    get:
      operationId: getSubscribeFreshness
      parameters:
        - { name: token, in: query, required: true, schema: { type: string } }
        - { $ref: "#/components/parameters/timeout" }
      responses: &freshnessList
        "200":
          description: Done
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Freshness" } } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: subscribeFreshness
      requestBody: *byToken
      responses: *freshnessList
  /v1/subscribe/close:
    summary: End a subscription
    post:
      operationId: subscribeClose
      requestBody: *byToken
      responses: *empty
  /v1/durable/list:
    summary: This agent's durable subscriptions
    get:
      operationId: getDurableList
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses: &durableList
        "200":
          description: Done
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Durable" } } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: durableList
      requestBody: *noFields
      responses: *durableList
  /v1/durable/remove:
    summary: Forget a durable subscription
    post:
      operationId: durableRemove
      requestBody: *byName
      responses: *empty
  /v1/bind:
    summary: Hold a port, and read its connections and datagrams
    post:
      operationId: bind
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/BindRequest" } } }
      responses:
        "200":
          description: Lines, of which the last is end or error
          content: { application/x-ndjson: { schema: { $ref: "#/components/schemas/BindLines" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/bind/close:
    summary: Free a port
    post:
      operationId: bindClose
      requestBody: *byToken
      responses: *empty
  /v1/connect:
    summary: Open a connection to a port of a host
    post:
      operationId: connect
      requestBody:
        description: The first line is of the first kind. The client writes the others while it reads the reply.
        required: true
        content:
          application/x-ndjson:
            schema:
              anyOf:
                - $ref: "#/components/schemas/ConnectRequest"
                - $ref: "#/components/schemas/DataLine"
                - $ref: "#/components/schemas/EofLine"
                - $ref: "#/components/schemas/ReadLine"
      responses: &connectLines
        "200":
          description: Lines, of which the last is end or error
          content: { application/x-ndjson: { schema: { $ref: "#/components/schemas/ConnectLines" } } }
        default: { $ref: "#/components/responses/Failure" }
  /v1/accept:
    summary: Take a connection that bind has announced
    post:
      operationId: accept
      requestBody:
        description: The first line is of the first kind. The client writes the others while it reads the reply.
        required: true
        content:
          application/x-ndjson:
            schema:
              anyOf:
                - $ref: "#/components/schemas/ByToken"
                - $ref: "#/components/schemas/DataLine"
                - $ref: "#/components/schemas/EofLine"
                - $ref: "#/components/schemas/ReadLine"
      responses: *connectLines
  /v1/datagram:
    summary: Send up to 64 KiB to a port of a host
    post:
      operationId: datagram
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/DatagramRequest" } } }
      responses: *empty
  /v1/watch:
    summary: A reply that lasts as long as the agent
    get:
      operationId: getWatch
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses: &watchLines
        "200":
          description: Lines, of which the last is end or error
          content: { application/x-ndjson: { schema: { $ref: "#/components/schemas/WatchLines" } } }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: watch
      requestBody: *noFields
      responses: *watchLines
  /v1/forget:
    summary: Drop a failed host or zone
    post:
      operationId: forget
      requestBody: *byPath
      responses: *settled
  /v1/revoke:
    summary: Spread a signed revocation
    post:
      operationId: revoke
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/RevokeRequest" } } }
      responses: *installed
  /v1/leave:
    summary: Leave the fleet and stop
    post:
      operationId: leave
      requestBody: *noFields
      responses: *settled

components:
  parameters:
    timeout: { name: timeout, in: query, schema: { type: string }, example: 10s }
  responses:
    Failure:
      description: >-
        The status follows from the code: 400 usage, 400 sql, 403 permission, 403 certificate, 404 not_found,
        405 method, 409 conflict, 413 limit, 429 busy, 500 internal, 502 refused, 502 reset, 503 closed,
        504 unreachable, 507 storage.
      content: { application/json: { schema: { $ref: "#/components/schemas/Failure" } } }
  schemas:
    # Values
    Duration:
      description: Such as "500ms", "10s" or "24h"; in a body, also a number of milliseconds.
      type: [string, number]
    Bytes:
      type: object
      required: [base64]
      properties:
        base64: { type: string, contentEncoding: base64 }
      unevaluatedProperties: false
    Payload:
      description: Text or bytes, of at most 1 MiB.
      oneOf: [{ type: string }, { $ref: "#/components/schemas/Bytes" }]
    Scalar:
      oneOf: [{ type: [string, number, boolean] }, { $ref: "#/components/schemas/Bytes" }]
    Value:
      oneOf: [{ $ref: "#/components/schemas/Scalar" }, { type: array, items: { $ref: "#/components/schemas/Scalar" } }]
    Attributes:
      type: object
      additionalProperties: { $ref: "#/components/schemas/Value" }
    Texts:
      description: One text, or a list.
      type: [string, array]
      items: { type: string }
    Paths:
      description: Hosts or zones, such as /eu/ams/web1.
      type: array
      items: { type: string }
    Warnings:
      description: Likely mistakes, for a person to read.
      type: array
      items: { type: string }
    Delivery:
      enum: [reliable, logged, ordered, best-effort, lateral]

    # Requests
    Call:
      type: object
      properties:
        timeout:
          {
            $ref: "#/components/schemas/Duration",
            description: "At most 10m, and 24h for ask. For handle it is that of one run",
          }
    Target:
      description: A host has to pass all that is given.
      type: object
      properties:
        where: { type: string, description: A SQL predicate over attributes }
        zone: { type: string }
        to: { $ref: "#/components/schemas/Texts" }
        zone_where: { type: string, description: A predicate that the host and each zone above it must pass }
        filter: { type: string, description: The name of an installed filter }
        routers: { type: string, description: The aggregation that elects the routers to try first }
    NoFields:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      unevaluatedProperties: false
    ByPath:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [path]
      properties:
        path: { type: string }
      unevaluatedProperties: false
    ByName:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [name]
      properties:
        name: { type: string }
      unevaluatedProperties: false
    ById:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [id]
      properties:
        id: { type: string }
      unevaluatedProperties: false
    ByToken:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [token]
      properties:
        token: { type: string }
      unevaluatedProperties: false
    ZonesRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      properties:
        path: { type: string }
      unevaluatedProperties: false
    HostsRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      properties:
        where: { type: string }
        all: { type: boolean, description: Also list failed hosts }
      unevaluatedProperties: false
    SetRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [attributes]
      properties:
        attributes: { $ref: "#/components/schemas/Attributes" }
      unevaluatedProperties: false
    UnsetRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [names]
      properties:
        names: { $ref: "#/components/schemas/Texts" }
      unevaluatedProperties: false
    AggregationInstallRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [name, sql]
      properties:
        name: { type: string }
        sql: { type: string }
        zone: { type: string }
      unevaluatedProperties: false
    AggregationRemoveRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [name]
      properties:
        name: { type: string }
        zone: { type: string }
      unevaluatedProperties: false
    FilterInstallRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [name, sql]
      properties:
        name: { type: string }
        sql: { type: string }
      unevaluatedProperties: false
    QueryRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [sql]
      properties:
        sql: { type: string }
        zone: { type: string }
      unevaluatedProperties: false
    SendRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }, { $ref: "#/components/schemas/Target" }]
      properties:
        message: { $ref: "#/components/schemas/Payload" }
        topic: { type: string }
        paths: { type: integer }
        dry_run: { type: boolean }
        retain:
          { $ref: "#/components/schemas/Duration", description: For this long it also reaches hosts that come to match }
      unevaluatedProperties: false
    AskRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }, { $ref: "#/components/schemas/Target" }]
      required: [handler]
      properties:
        handler: { type: string }
        payload: { $ref: "#/components/schemas/Payload" }
        batch: { type: [integer, string], description: "A number of hosts, or a share such as 10%" }
        stream: { type: boolean, description: "Answer in lines, as the replies arrive" }
      unevaluatedProperties: false
    HandleRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [name]
      properties:
        name: { type: string }
        allow: { $ref: "#/components/schemas/Texts" }
        topic: { $ref: "#/components/schemas/Texts" }
        concurrency: { type: integer }
        answers_all: { type: boolean }
      unevaluatedProperties: false
    HandlerResult:
      type: object
      required: [token]
      properties:
        token: { type: string }
        code: { type: [integer, "null"] }
        stdout: { $ref: "#/components/schemas/Payload" }
        stderr: { $ref: "#/components/schemas/Payload" }
    HandleReplyRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }, { $ref: "#/components/schemas/HandlerResult" }]
      unevaluatedProperties: false
    Publication:
      type: object
      required: [topic, message]
      properties:
        topic: { type: string }
        message: { $ref: "#/components/schemas/Payload" }
        delivery: { $ref: "#/components/schemas/Delivery" }
      unevaluatedProperties: false
    PublishRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      properties:
        topic: { type: string }
        message: { $ref: "#/components/schemas/Payload" }
        messages: { type: array, items: { $ref: "#/components/schemas/Publication" } }
        delivery: { $ref: "#/components/schemas/Delivery" }
      oneOf: [{ required: [topic, message] }, { required: [messages] }]
      unevaluatedProperties: false
    Heartbeat:
      type: object
      properties:
        min: { $ref: "#/components/schemas/Duration" }
        max: { $ref: "#/components/schemas/Duration" }
        backoff: { type: number }
      unevaluatedProperties: false
    StreamRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [topic]
      properties:
        topic: { type: string }
        delivery: { $ref: "#/components/schemas/Delivery" }
        layers: { type: integer }
        paths: { type: integer }
        pace: { enum: [live, slowest] }
        compress: { type: boolean }
        feed: { type: string }
        repair_timeout: { $ref: "#/components/schemas/Duration" }
        heartbeat: { $ref: "#/components/schemas/Heartbeat" }
        where: { type: string }
        zone: { type: string }
        routers: { type: string }
      unevaluatedProperties: false
    Write:
      type: object
      required: [message]
      properties:
        message: { $ref: "#/components/schemas/Payload" }
        layer: { type: integer }
        serial: { type: integer }
      unevaluatedProperties: false
    StreamWriteRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [token]
      properties:
        token: { type: string }
        message: { $ref: "#/components/schemas/Payload" }
        layer: { type: integer }
        serial: { type: integer }
        messages:
          {
            type: array,
            items: { oneOf: [{ $ref: "#/components/schemas/Payload" }, { $ref: "#/components/schemas/Write" }] },
          }
      oneOf: [{ required: [message] }, { required: [messages] }]
      unevaluatedProperties: false
    SubscribeRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      properties:
        topics: { $ref: "#/components/schemas/Texts" }
        match: { type: string }
        xpath: { type: string }
        order: { enum: [global, layer, none] }
        durable: { type: string }
        from:
          {
            type: [string, number],
            description: "now, oldest, an ISO 8601 time, a duration ago, or milliseconds since 1970",
          }
        packed: { type: boolean, description: Allows several messages on one line }
      unevaluatedProperties: false
    Credit:
      type: object
      required: [credit]
      properties:
        credit: { type: integer, description: Allows this many more messages }
      unevaluatedProperties: false
    AckRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [token, id]
      properties:
        token: { type: string }
        id: { $ref: "#/components/schemas/Texts" }
      unevaluatedProperties: false
    BindRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [port]
      properties:
        port: { type: string }
        connections: { type: boolean }
        datagrams: { type: boolean }
      unevaluatedProperties: false
    ConnectRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [path, port]
      properties:
        path: { type: string }
        port: { type: string }
      unevaluatedProperties: false
    DatagramRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [path, port, message]
      properties:
        path: { type: string }
        port: { type: string }
        message: { $ref: "#/components/schemas/Payload" }
      unevaluatedProperties: false
    RevokeRequest:
      type: object
      allOf: [{ $ref: "#/components/schemas/Call" }]
      required: [revocation]
      properties:
        revocation: { type: string, description: The text that `selectcast revoke --out` writes }
      unevaluatedProperties: false

    # Replies
    Failure:
      type: object
      required: [error]
      properties:
        error: { $ref: "#/components/schemas/Error" }
    Error:
      type: object
      required: [code, message]
      properties:
        code:
          {
            enum:
              [
                usage,
                sql,
                permission,
                certificate,
                not_found,
                method,
                conflict,
                limit,
                busy,
                internal,
                refused,
                reset,
                closed,
                unreachable,
                storage,
              ],
          }
        message: { type: string }
    Empty:
      type: object
    Settled:
      description: A call that reached only part of the fleet still has status 200.
      type: object
      required: [complete, unreachable]
      properties:
        complete: { type: boolean }
        unreachable: { $ref: "#/components/schemas/Paths" }
    Installed:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }]
      required: [warnings]
      properties:
        warnings: { $ref: "#/components/schemas/Warnings" }
    Certificate:
      type: object
      required: [expires_at, days_left, authority]
      properties:
        expires_at: { type: string, description: In ISO 8601 }
        days_left: { type: integer }
        authority: { type: string, description: The id of the authority that issued it }
    Status:
      type: object
      required:
        [
          path,
          address,
          hosts,
          stranded,
          rejected,
          overloaded,
          counters,
          refused,
          links,
          bytes,
          gossip,
          zones,
          naks,
          log,
          buffered,
          datagrams,
          relay,
          certificate,
        ]
      properties:
        path: { type: string }
        address: { type: string, description: Empty for an outbound-only agent }
        hosts: { type: integer }
        stranded: { type: boolean }
        overloaded:
          { type: boolean, description: Whether peers are so slow to answer that this agent waits longer for all }
        rejected:
          {
            type: [string, "null"],
            description: Why a member has turned away this agent while it has no link or is called revoked,
          }
        counters: { $ref: "#/components/schemas/Counters" }
        refused: { $ref: "#/components/schemas/Refusals" }
        links: { type: integer }
        bytes: { $ref: "#/components/schemas/Traffic" }
        gossip: { $ref: "#/components/schemas/GossipStatus" }
        zones: { type: array, items: { $ref: "#/components/schemas/ZoneSize" } }
        naks: { type: integer }
        log: { $ref: "#/components/schemas/LogStatus" }
        buffered:
          { type: object, required: [repair, link], properties: { repair: { type: integer }, link: { type: integer } } }
        datagrams: { oneOf: [{ $ref: "#/components/schemas/DatagramStatus" }, { type: "null" }] }
        relay: { $ref: "#/components/schemas/RelayStatus" }
        certificate: { $ref: "#/components/schemas/Certificate" }
    Traffic:
      type: object
      required: [sent, received]
      properties: { sent: { type: integer }, received: { type: integer } }
    GossipStatus:
      type: object
      required: [exchanges, repairs, unanswered]
      properties: { exchanges: { type: integer }, repairs: { type: integer }, unanswered: { type: integer } }
    ZoneSize:
      type: object
      required: [path, alive, failed]
      properties: { path: { type: string }, alive: { type: integer }, failed: { type: integer } }
    Examination:
      type: object
      required: [fingerprint, advertised, entrances, failed, witnesses, zones]
      properties:
        fingerprint: { type: string }
        advertised: { type: array, items: { type: string } }
        entrances: { type: array, items: { $ref: "#/components/schemas/Probed" } }
        failed:
          {
            type: array,
            items: { $ref: "#/components/schemas/Probed" },
            description: Up to 3 hosts that count as failed,
          }
        witnesses: { type: array, items: { $ref: "#/components/schemas/Testimony" } }
        zones:
          type: array
          items:
            type: object
            required: [path, children]
            properties: { path: { type: string }, children: { type: [integer, "null"] } }
    Testimony:
      type: object
      required: [path, clock, dialled]
      properties:
        path: { type: string }
        clock:
          type: [object, "null"]
          description: How far its clock is ahead, give or take the error, in milliseconds
          required: [ahead, error]
          properties: { ahead: { type: integer }, error: { type: integer } }
        dialled: { type: [array, "null"], items: { $ref: "#/components/schemas/Probed" } }
    Probed:
      type: object
      required: [address, outcome, path, detail]
      properties:
        address: { type: string }
        outcome: { type: string, enum: [member, refused, silent, foreign, rejected, broken] }
        path: { type: [string, "null"] }
        detail: { type: string }
    Counters:
      type: object
      required: [received, delivered, forwarded, duplicates, dropped, repaired_nak, repaired_lateral]
      properties:
        received: { type: integer }
        delivered: { type: integer }
        forwarded: { type: integer }
        duplicates: { type: integer }
        dropped: { type: integer }
        repaired_nak: { type: integer }
        repaired_lateral: { type: integer }
    Refusals:
      type: object
      required: [connections, frames, signatures, rights, replays, datagrams]
      properties:
        connections: { type: integer }
        frames: { type: integer }
        signatures: { type: integer }
        rights: { type: integer }
        replays: { type: integer }
        datagrams: { type: integer }
    LogStatus:
      type: object
      required: [streams, bytes, requests, multicasts]
      properties:
        streams: { type: integer }
        bytes: { type: integer }
        requests: { type: integer }
        multicasts: { type: integer }
    RelayStatus:
      type: object
      required: [routes, tunnels, carried]
      properties:
        routes: { type: integer }
        tunnels: { type: integer }
        carried: { type: integer }
    DatagramStatus:
      type: object
      required: [group, peers, sent, received, ignored, overflowed, xors]
      properties:
        group: { type: [string, "null"] }
        peers:
          {
            type: object,
            required: [multicast, unicast, link],
            properties: { multicast: { type: integer }, unicast: { type: integer }, link: { type: integer } },
          }
        sent:
          {
            type: object,
            required: [multicast, unicast, repairs],
            properties: { multicast: { type: integer }, unicast: { type: integer }, repairs: { type: integer } },
          }
        received:
          {
            type: object,
            required: [pieces, repairs],
            properties: { pieces: { type: integer }, repairs: { type: integer } },
          }
        ignored: { type: integer }
        overflowed: { type: integer }
        xors: { type: integer }
    Zone:
      type: object
      required: [path, attributes, children, failed]
      properties:
        path: { type: string }
        attributes: { $ref: "#/components/schemas/Attributes" }
        children: { type: array, items: { $ref: "#/components/schemas/ZoneChild" } }
        failed: { type: array, items: { type: string } }
    ZoneChild:
      type: object
      required: [path, kind, attributes]
      properties:
        path: { type: string }
        kind: { enum: [host, zone] }
        attributes: { $ref: "#/components/schemas/Attributes" }
    Hosts:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }]
      required: [hosts, warnings]
      properties:
        hosts: { type: array, items: { $ref: "#/components/schemas/Host" } }
        warnings: { $ref: "#/components/schemas/Warnings" }
    Host:
      type: object
      required: [path, address, state, certificate, attributes]
      properties:
        path: { type: string }
        address: { type: [string, "null"] }
        state: { enum: [alive, failed] }
        certificate: { oneOf: [{ $ref: "#/components/schemas/Certificate" }, { type: "null" }] }
        attributes: { $ref: "#/components/schemas/Attributes" }
    Route:
      type: object
      required: [path, hops, delay]
      properties:
        path: { type: string }
        hops: { type: array, items: { $ref: "#/components/schemas/Hop" } }
        delay: { type: number }
    Hop:
      type: object
      required: [path, delay]
      properties:
        path: { type: string }
        delay: { type: number, description: "Half a round trip from the hop before, in milliseconds" }
    Aggregation:
      type: object
      required: [name, zone, sql, outputs, installed_by]
      properties:
        name: { type: string }
        zone: { type: string }
        sql: { type: string }
        outputs: { type: array, items: { type: string } }
        installed_by: { type: [string, "null"] }
    Filter:
      type: object
      required: [name, sql, installed_by]
      properties:
        name: { type: string }
        sql: { type: string }
        installed_by: { type: string }
    QueryResult:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }]
      required: [columns, rows, absent, warnings]
      properties:
        columns: { type: array, items: { type: string } }
        rows:
          {
            type: array,
            items:
              {
                type: object,
                additionalProperties: { oneOf: [{ $ref: "#/components/schemas/Value" }, { type: "null" }] },
              },
          }
        absent: { $ref: "#/components/schemas/Paths" }
        warnings: { $ref: "#/components/schemas/Warnings" }
    Reach:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }]
      required: [delivered, hosts, absent]
      properties:
        delivered: { type: integer }
        hosts: { $ref: "#/components/schemas/Paths" }
        absent: { $ref: "#/components/schemas/Paths", description: Failed hosts that match }
        truncated: { const: true }
    Receipt:
      type: object
      allOf: [{ $ref: "#/components/schemas/Reach" }]
      required: [id, skipped, warnings]
      properties:
        id: { type: string }
        skipped: { $ref: "#/components/schemas/Paths", description: Zones in which nobody could match }
        unknown: { $ref: "#/components/schemas/Paths", description: Hosts in `to` that do not exist }
        warnings: { $ref: "#/components/schemas/Warnings" }
    AskReceipt:
      type: object
      allOf: [{ $ref: "#/components/schemas/Receipt" }]
      required: [failed, not_asked]
      properties:
        failed: { type: integer }
        not_asked: { $ref: "#/components/schemas/Paths" }
    Answers:
      type: object
      allOf: [{ $ref: "#/components/schemas/AskReceipt" }]
      required: [replies]
      properties:
        replies: { type: array, items: { $ref: "#/components/schemas/Reply" } }
    Reply:
      type: object
      required: [path, ok, code, stdout, stderr]
      properties:
        path: { type: string }
        ok: { type: boolean }
        code: { type: [integer, "null"] }
        stdout: { type: string }
        stderr: { type: string }
        error: { enum: [no_handler, denied, busy, timeout, running, lost] }
        stdout_base64: { type: string, contentEncoding: base64 }
        truncated: { const: true }
    RetainedSend:
      type: object
      required: [id, from, zone, topic, where, filter, to, bytes, expires_in]
      properties:
        id: { type: string }
        from: { type: string }
        zone: { type: string }
        topic: { type: [string, "null"] }
        where: { type: [string, "null"] }
        filter: { type: [string, "null"] }
        to: { oneOf: [{ $ref: "#/components/schemas/Paths" }, { type: "null" }] }
        bytes: { type: integer }
        expires_in: { type: number, description: In milliseconds }
    RetainedProgress:
      type: object
      allOf: [{ $ref: "#/components/schemas/RetainedSend" }, { $ref: "#/components/schemas/Reach" }]
    Published:
      type: object
      required: [published]
      properties:
        published: { type: integer }
    Placement:
      type: object
      properties:
        keepers: { $ref: "#/components/schemas/Paths", description: The primary and the replica of a logged stream }
    Written:
      type: object
      allOf: [{ $ref: "#/components/schemas/Placement" }]
      required: [written]
      properties:
        written: { type: integer }
    StreamEnd:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }, { $ref: "#/components/schemas/Placement" }]
      required: [absent, incomplete, warnings]
      properties:
        absent: { $ref: "#/components/schemas/Paths" }
        incomplete: { $ref: "#/components/schemas/Paths" }
        warnings: { $ref: "#/components/schemas/Warnings" }
    Freshness:
      type: object
      required: [from, topic, age, silent, behind]
      properties:
        from: { type: string }
        topic: { type: string }
        age: { type: [number, "null"] }
        silent: { type: boolean }
        behind: { type: integer }
    Durable:
      type: object
      required: [name, topics, streams, open]
      properties:
        name: { type: string }
        topics: { type: array, items: { type: string } }
        streams: { type: integer }
        open: { type: boolean }

    # Lines of streamed replies
    Origin:
      type: object
      required: [from, topic]
      properties:
        from: { type: string }
        topic: { type: [string, "null"] }
    Message:
      type: object
      allOf: [{ $ref: "#/components/schemas/Origin" }]
      required: [id]
      properties:
        id: { type: string }
        text: { type: string }
        base64: { type: string, contentEncoding: base64, description: "In place of text, if it is not UTF-8" }
        delivery: { anyOf: [{ $ref: "#/components/schemas/Delivery" }, { enum: [retained, ask] }] }
        layer: { type: integer }
        serial: { type: integer }
    SubscribedLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }]
      required: [type, token]
      properties:
        type: { const: subscribed }
        token: { type: string }
    MessageLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Message" }]
      required: [type]
      properties:
        type: { const: message }
    MessagesLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Origin" }]
      required: [type, id, position, count, base64]
      properties:
        type: { const: messages }
        id: { type: string, description: Of the batch }
        position: { type: integer, description: Of the first of these in the batch }
        count: { type: integer }
        base64: { type: string, contentEncoding: base64, description: Each message after its length in 4 bytes }
        delivery: { $ref: "#/components/schemas/Delivery" }
        layer: { type: integer }
        serial: { type: integer, description: Of the message at position 0 }
    GapLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Origin" }]
      required: [type, count]
      properties:
        type: { const: gap }
        count: { type: integer }
        id: { type: string }
    LayersLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Origin" }]
      required: [type, intact]
      properties:
        type: { const: layers }
        intact: { type: array, items: { type: integer } }
    SilentLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Origin" }]
      required: [type]
      properties:
        type: { const: silent }
    OpenedLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Placement" }]
      required: [type, token, topic, layers, warnings]
      properties:
        type: { const: opened }
        token: { type: string }
        topic: { type: string }
        layers: { type: integer }
        warnings: { $ref: "#/components/schemas/Warnings" }
    ClosedLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/StreamEnd" }]
      required: [type]
      properties:
        type: { const: closed }
    RunningLine:
      type: object
      required: [type, path, address, joined]
      properties:
        type: { const: running }
        path: { type: string }
        address: { type: string }
        joined: { $ref: "#/components/schemas/Settled" }
    BatchLine:
      type: object
      required: [type, number, of, hosts]
      properties:
        type: { const: batch }
        number: { type: integer }
        of: { type: integer }
        hosts: { $ref: "#/components/schemas/Paths" }
    ReplyLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Reply" }]
      required: [type]
      properties:
        type: { const: reply }
    ReceiptLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/AskReceipt" }]
      required: [type]
      properties:
        type: { const: receipt }
    HandlingLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Settled" }]
      required: [type]
      properties:
        type: { const: handling }
    RequestLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Message" }]
      required: [type, token, handler]
      properties:
        type: { const: request }
        token: { type: string }
        handler: { type: string }
    CancelLine:
      type: object
      required: [type, token]
      properties:
        type: { const: cancel }
        token: { type: string }
    BoundLine:
      type: object
      required: [type, token, port]
      properties:
        type: { const: bound }
        token: { type: string }
        port: { type: string }
    ConnectionLine:
      type: object
      required: [type, token, from]
      properties:
        type: { const: connection }
        token: { type: string }
        from: { type: string }
    DatagramLine:
      type: object
      required: [type, from, base64]
      properties:
        type: { const: datagram }
        from: { type: string }
        base64: { type: string, contentEncoding: base64 }
    ConnectedLine:
      type: object
      required: [type, peer, port, window]
      properties:
        type: { const: connected }
        peer: { type: string }
        port: { type: string }
        window: { type: integer }
    DataLine:
      type: object
      required: [type, base64]
      properties:
        type: { const: data }
        base64: { type: string, contentEncoding: base64 }
    EofLine:
      type: object
      required: [type]
      properties:
        type: { const: eof }
    ReadLine:
      type: object
      required: [type, count]
      properties:
        type: { const: read }
        count: { type: integer }
    EndLine:
      type: object
      required: [type]
      properties:
        type: { const: end }
    ErrorLine:
      type: object
      allOf: [{ $ref: "#/components/schemas/Failure" }]
      required: [type]
      properties:
        type: { const: error }
    SubscribeLines:
      oneOf:
        - $ref: "#/components/schemas/SubscribedLine"
        - $ref: "#/components/schemas/MessageLine"
        - $ref: "#/components/schemas/MessagesLine"
        - $ref: "#/components/schemas/GapLine"
        - $ref: "#/components/schemas/LayersLine"
        - $ref: "#/components/schemas/SilentLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
    StreamLines:
      oneOf:
        - $ref: "#/components/schemas/OpenedLine"
        - $ref: "#/components/schemas/ClosedLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
    WatchLines:
      oneOf:
        - $ref: "#/components/schemas/RunningLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
    AskLines:
      oneOf:
        - $ref: "#/components/schemas/BatchLine"
        - $ref: "#/components/schemas/ReplyLine"
        - $ref: "#/components/schemas/ReceiptLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
    HandleLines:
      oneOf:
        - $ref: "#/components/schemas/HandlingLine"
        - $ref: "#/components/schemas/RequestLine"
        - $ref: "#/components/schemas/CancelLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
    BindLines:
      oneOf:
        - $ref: "#/components/schemas/BoundLine"
        - $ref: "#/components/schemas/ConnectionLine"
        - $ref: "#/components/schemas/DatagramLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
    ConnectLines:
      oneOf:
        - $ref: "#/components/schemas/ConnectedLine"
        - $ref: "#/components/schemas/DataLine"
        - $ref: "#/components/schemas/EofLine"
        - $ref: "#/components/schemas/ReadLine"
        - $ref: "#/components/schemas/EndLine"
        - $ref: "#/components/schemas/ErrorLine"
