version: "2"

run:
  tests: true
  build-tags: [long, record, guest]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, misspell, revive, unconvert, unparam]
  exclusions:
    generated: lax
    presets: [std-error-handling]
    rules:
      # A name that says it all needs no comment that repeats it.
      - linters: [revive]
        text: "^exported: exported (method|const) .* should have comment"
  settings:
    # The layers, from the top. Each rule names some packages, and the files that may import them.
    #
    #   cmd, e2e, experiments, internal/{node,dev,testing}
    #   fuseclient
    #   client
    #   internal/{clientcore,admin}
    #   metareplica
    #   metareplica/{metarpc,state,namespace}
    #   multicast, datastore
    #   partition, datastore/block, internal/{cluster,rpc,wire}
    #   internal/base
    depguard:
      rules:
        programs:
          files: [$all, "!${config-path}/{cmd,experiments}/**"]
          deny:
            - {pkg: globalfs/cmd, desc: nothing imports a program}
            - {pkg: globalfs/experiments, desc: nothing imports a program}
        harness:
          files: [$all, "!$test", "!${config-path}/{experiments,internal/testing}/**"]
          deny:
            - {pkg: globalfs/internal/testing, desc: the harness is for tests and experiments}
        assembly:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing}/**", "!${config-path}/{fuseclient,client,internal/clientcore}/**_test.go"]
          deny:
            - {pkg: globalfs/internal/node, desc: only the top layer assembles the parts}
            - {pkg: globalfs/internal/dev$, desc: only the top layer assembles the parts}
        wan:
          files: [$all, "!$test", "!${config-path}/{cmd,experiments,internal/dev,internal/testing}/**"]
          deny:
            - {pkg: globalfs/internal/dev/wan, desc: no production code knows of the WAN emulation}
        fuseclient:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,fuseclient}/**"]
          deny:
            - {pkg: globalfs/fuseclient$, desc: imports point down the layers}
        client:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,fuseclient,client}/**"]
          deny:
            - {pkg: globalfs/client, desc: imports point down the layers}
        clientcore:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,fuseclient,client,internal/clientcore,internal/admin/metrics}/**"]
          deny:
            - {pkg: globalfs/internal/clientcore, desc: imports point down the layers}
        admin:
          files: [$all, "!$test", "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,internal/admin}/**"]
          deny:
            - {pkg: globalfs/internal/admin, desc: imports point down the layers}
        clients-hold-no-server:
          files: ["${config-path}/{fuseclient,client,internal/clientcore}/**", "!$test"]
          deny:
            - {pkg: globalfs/metareplica$, desc: a client holds no server code}
            - {pkg: globalfs/multicast, desc: a client holds no server code}
            - {pkg: globalfs/datastore/storagenode, desc: a client holds no server code}
        below-metareplica:
          files: ["${config-path}/metareplica/{namespace,state,metarpc}/**"]
          deny:
            - {pkg: globalfs/metareplica$, desc: imports point down the layers}
        pure:
          files: ["${config-path}/metareplica/{namespace,state}/**", "!$test"]
          deny:
            - {pkg: os, desc: the state machine does no I/O}
            - {pkg: net, desc: the state machine does no I/O}
            - {pkg: time, desc: the state machine reads no clock}
            - {pkg: sync, desc: the state machine has no goroutines}
            - {pkg: math/rand, desc: the state machine is deterministic}
            - {pkg: crypto/rand, desc: the state machine is deterministic}
        files:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,fuseclient,client,internal/clientcore,internal/admin,metareplica}/**"]
          deny:
            - {pkg: globalfs/metareplica, desc: the lower layers know nothing of files}
        multicast:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,fuseclient,client,internal/clientcore,internal/admin,metareplica,multicast}/**"]
          deny:
            - {pkg: globalfs/multicast, desc: neither the datastore nor a lower layer knows of rings}
        datastore:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testing,fuseclient,client,internal/clientcore,internal/admin,metareplica,datastore}/**"]
          deny:
            - {pkg: globalfs/datastore$, desc: neither multicast nor a lower layer knows of stored blocks}
            - {pkg: globalfs/datastore/storagenode, desc: neither multicast nor a lower layer knows of stored blocks}
        base:
          files: ["${config-path}/internal/base/**"]
          allow: [globalfs/internal/base]
          list-mode: lax
          deny:
            - {pkg: globalfs/, desc: the base knows nothing of the file system}
