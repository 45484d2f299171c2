// The protocol of cooperative caching: between a mount and the index on the nodes, and between two mounts.
// No message has a block's name. A tag is a one-way function of it, 32 bytes long; lists of tags are concatenated.
namespace go peerwire

enum Method {
  LOOK_UP = 400  // LookUpRequest -> LookUpReply, of a node
  ANNOUNCE = 401 // AnnounceRequest -> Empty, of a node
  SURVEY = 402   // SurveyRequest -> SurveyReply, of a node
  ASK = 410      // BlockRequest -> BlockReply, of a mount: wait a moment for the block, and send no bytes
  GET = 411      // BlockRequest -> BlockReply, of a mount
}

struct Empty {}

struct Mount {
  // The name in its certificate. A node fills it in from the connection.
  1: string certificate
  // IP:PORT. Empty if it does not serve, and then it is not recorded.
  2: string address
  3: i16 region
  4: string datacenter
}

// Returns who was there before, and records that the asker is fetching the block, in one step.
struct LookUpRequest {
  1: Mount asker
  2: binary tag
  3: i16 partition
  // A random number, not 0, that stands for this fetch.
  4: i64 attempt
}

struct Source {
  1: Mount mount
  // The fetch that it has announced, or 0 if it has the block.
  2: i64 attempt
}

struct LookUpReply {
  1: list<Source> sources
}

struct AnnounceRequest {
  1: Mount mount
  2: binary held
  3: binary gone
  // Withdraws all that it has announced.
  4: bool leaving
}

struct SurveyRequest {
  1: binary tags
}

struct SurveyReply {
  // For each tag, 1 if a mount outside the node's region has the block.
  1: binary exported
}

struct BlockRequest {
  1: binary tag
  2: binary proof
  3: i64 attempt
}

enum State {
  ABSENT = 0   // also the answer to a wrong proof
  FETCHING = 1
  READY = 2
  BUSY = 3
}

struct BlockReply {
  1: State state
  2: binary proof
  3: binary salt
  4: binary data
}
