// The members of a cluster, and how they spread.
namespace go rosterwire

enum Method {
  WATCH = 10     // WatchRequest -> WatchReply
  INTRODUCE = 11 // IntroduceRequest -> Introduction
  CHANGE = 12    // Change -> ChangeReply
  SEED = 13      // SeedRequest -> SeedChunk
  PLEDGE = 14    // Pledge -> Pledge
}

// The address by which one region reaches a node.
struct Route {
  1: i16 region
  2: string address
}

struct Node {
  1: i32 id
  2: string name
  3: string datacenter
  4: string address
  5: list<Route> routes
  6: bool metadata
  7: bool blocks
  8: i8 stage // 0 active, 1 joining, 2 leaving
  // The random number of its metadata disk; 0 if it has had none.
  9: i64 ticket
  // The version of the roster that admitted that disk; 0 for a founder's.
  10: i32 incarnation
}

struct Region {
  1: i16 id
  2: string name
  3: i8 stage
  4: list<Node> nodes
  // A region that is added has no ring at first. The first disk admitted to it starts one.
  5: bool ringless
  6: i64 founder // that disk's ticket
}

// A certificate that nobody accepts any more.
struct Revocation {
  1: string serial
  2: string name
  // When it would have ended by itself, in seconds since 1970; 0 if that is not known.
  3: i64 expires
}

struct Roster {
  1: i32 version
  2: i8 copies
  3: list<Region> regions
  // The highest ids that were ever given out.
  4: i16 last_region
  5: i32 last_node
  6: list<Revocation> revoked
  // The cluster's format version. Like every field of that name, it is absent for version 1.
  200: optional i32 format = 0
}

struct WatchRequest {
  // If nonzero, the reply waits a while for a later version.
  1: i32 version
  // The addresses are those of the node's cluster file, which may have changed since the roster listed them.
  2: bool located
}

struct WatchReply {
  1: optional Roster roster
}

struct IntroduceRequest {
  // The newest that the caller knows.
  1: optional i32 format = 0
}

struct Introduction {
  1: i64 ticket
  // The SHA-256 of the layout in the node's cluster file.
  2: binary layout
  // The node may have been a member, so the cluster is not new.
  3: bool veteran
  4: optional Roster roster
  // Version 1.
  5: optional Roster founding
  // It hears a leader of its region's ring.
  6: bool led
  // The newest that it knows.
  7: optional i32 format = 0
}

// Takes effect only if the roster's version is the next one.
struct Change {
  1: required Roster roster
  // Regions may leave although files are placed in them, which are then deleted.
  2: bool discard
}

struct ChangeReply {
  // The newest, whether or not the change took effect. Absent if that is the first.
  1: optional Roster roster
  // If that was the reason why it did not: how many names lead into regions that would leave.
  2: i64 placed
}

// Offset 0 starts a transfer, and ends any other.
struct SeedRequest {
  1: i16 region
  2: i64 transfer
  3: i64 offset
  // The newest that the caller knows.
  4: optional i32 format = 0
}

struct SeedChunk {
  1: i64 global_index
  2: binary data
  3: bool last
}

// The node marks its disk, so that no release starts on it that lacks this format version.
struct Pledge {
  1: i32 format
}

// What a node keeps of its own membership.
struct Record {
  1: i64 ticket
  // Its metadata files were made under this ticket, as this incarnation.
  2: bool established
  3: i32 incarnation
  4: bool veteran
  // Its id, once the roster has had it.
  5: i32 node
  6: optional Roster roster
  7: optional Roster founding
}
