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
    # Imports point down this list. Each rule names a layer, and the files that may import it.
    #
    #   cmd, e2e, experiments, node, dev, testcluster, simulation
    #   fuseclient
    #   client
    #   clientcore, backup, maintenance
    #   eventual
    #   metareplica
    #   metareplica/namespace, metareplica/state
    #   multicast, datastore
    #   partition and the other internal packages
    depguard:
      rules:
        programs:
          files: [$all, "!${config-path}/{cmd,experiments}/**"]
          deny:
            - {pkg: globalfs/cmd, desc: nothing imports a program}
            - {pkg: globalfs/experiments, desc: nothing imports a program}
        harness:
          files: [$all, "!$test", "!${config-path}/{experiments,internal/testcluster}/**"]
          deny:
            - {pkg: globalfs/internal/testcluster, desc: the harness is for tests and experiments}
            - {pkg: globalfs/internal/history, desc: the harness is for tests and experiments}
        assembly:
          files:
            - $all
            - "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation}/**"
            - "!${config-path}/{internal/fuseclient,client,internal/clientcore}/**_test.go"
          deny:
            - {pkg: globalfs/internal/node$, desc: only the top layer assembles the parts}
            - {pkg: globalfs/internal/dev$, desc: only the top layer assembles the parts}
        wan:
          files: [$all, "!$test", "!${config-path}/{cmd,experiments,internal/dev,internal/testcluster,internal/wan}/**"]
          deny:
            - {pkg: globalfs/internal/wan, desc: no production code knows of the WAN emulation}
        fuseclient:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation,internal/fuseclient}/**"]
          deny:
            - {pkg: globalfs/internal/fuseclient, desc: imports point down the layers}
        client:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation,internal/fuseclient,internal/history,client}/**"]
          deny:
            - {pkg: globalfs/client, desc: imports point down the layers}
        clientcore:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation,internal/fuseclient,client,internal/clientcore,internal/metrics}/**"]
          deny:
            - {pkg: globalfs/internal/clientcore, desc: imports point down the layers}
        clients-hold-no-server:
          files: ["${config-path}/{internal/fuseclient,client,internal/clientcore}/**", "!$test"]
          deny:
            - {pkg: globalfs/internal/metareplica$, desc: a client holds no server code}
            - {pkg: globalfs/internal/multicast, desc: a client holds no server code}
            - {pkg: globalfs/internal/datastore/storagenode, desc: a client holds no server code}
        below-metareplica:
          files: ["${config-path}/internal/metareplica/{namespace,state}/**"]
          deny:
            - {pkg: globalfs/internal/metareplica$, desc: imports point down the layers}
        pure:
          files: ["${config-path}/internal/metareplica/{namespace,state}/**", "!$test"]
          deny:
            - {pkg: os, desc: the state machine does no I/O}
            - {pkg: net, desc: the state machine does no I/O}
            - {pkg: time, desc: the state machine reads no clock}
            - {pkg: sync, desc: the state machine has no goroutines}
            - {pkg: math/rand, desc: the state machine is deterministic}
            - {pkg: crypto/rand, desc: the state machine is deterministic}
        files:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation,internal/fuseclient,client,internal/clientcore,internal/backup,internal/eventual,internal/metareplica}/**"]
          deny:
            - {pkg: globalfs/internal/metareplica, desc: the lower layers know nothing of files}
        multicast:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation,internal/fuseclient,client,internal/clientcore,internal/membership,internal/metareplica,internal/multicast}/**"]
          deny:
            - {pkg: globalfs/internal/multicast, desc: neither the datastore nor a lower layer knows of rings}
        datastore:
          files: [$all, "!${config-path}/{cmd,e2e,experiments,internal/node,internal/dev,internal/testcluster,internal/simulation,internal/fuseclient,client,internal/clientcore,internal/backup,internal/maintenance,internal/metareplica,internal/datastore}/**"]
          deny:
            - {pkg: globalfs/internal/datastore, desc: neither multicast nor a lower layer knows of blocks}
