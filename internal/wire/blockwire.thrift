// The datastore's protocol. docs/formats-blocks.md explains receipts and debts.
// A field named version is that of the cluster's members, as the sender of the message knows them.
namespace go blockwire

enum Method {
  PUT = 200     // PutRequest -> PutReply: store the blocks on this node
  RELAY = 201   // PutRequest -> Empty: make the copies of this node's region
  GET = 202     // GetRequest -> GetReply
  OFFER = 203   // OfferRequest -> OfferReply
  SETTLE = 204  // SettleRequest -> Empty
  SPACE = 205   // Empty -> SpaceReply; also the sign of life
  SWEEP = 206   // SweepRequest -> SweepReply
  COMPACT = 207 // Empty -> Empty: give the space of deleted blocks back
  CHECK = 208   // GetRequest -> CheckReply: read and verify the copies
  DOUBT = 209   // GetRequest -> Empty: a reader found these copies wrong
  LIST = 210    // ListRequest -> ListReply
  HAS = 211     // GetRequest -> OfferReply: look only at the index
  ALERT = 212   // Empty -> Empty: the region has blocks with their own number of copies
}

// Which other copies a node answers for, once it holds a block.
enum Duty {
  NONE = 0
  REGION = 1   // those of its region
  CLUSTER = 2  // those of its region, and the other regions
}

struct Empty {}

struct Block {
  1: binary name
  2: binary salt
  3: binary data
  4: i64 stamp
}

// How many copies a sender waits for before it acknowledges a put.
struct Quorum {
  1: i8 datacenters
  2: i8 regions
  3: i16 copies  // in each of those regions, if the sender has chosen a number
}

struct PutRequest {
  1: i16 partition
  2: list<Block> blocks
  3: Duty duty
  4: bool willSettle  // the sender is making the other copies, and will say how that went
  5: i64 version
  6: optional Quorum quorum  // absent if no acknowledgement rests on this copy
  7: bool stampOnly  // the blocks have no salt and no data, and only copies that are there already count
  8: bool handsOver  // in a relay: no node of the sender's region holds the blocks, so this one owes the other regions
}

struct PutReply {
  1: i64 receipt  // what to settle; 0 if nothing
  2: list<i32> lacking  // for stampOnly, the places in the request of the blocks that the node has not
}

struct GetRequest {
  1: i16 partition
  2: binary names  // 32 bytes each
}

enum Presence {
  HELD = 0
  ABSENT = 1
  DAMAGED = 2   // not in an OfferReply
  EXPECTED = 3  // in an OfferReply only: another node is about to send it
}

struct Copy {
  1: Presence presence
  2: binary salt
  3: binary data
}

struct GetReply {
  1: list<Copy> copies  // for the first names asked: at least one, and as many as fit
  2: i64 version
}

// Raises the stamps of the blocks that the node holds, and takes on the duty for those.
struct OfferRequest {
  1: i16 partition
  2: binary names  // 32 bytes each
  3: list<i64> stamps
  4: Duty duty
  5: i64 version
}

struct OfferReply {
  1: list<Presence> presence
}

// A node, or with node 0 a whole region.
struct Creditor {
  1: i16 region
  2: i64 node
}

struct Settlement {
  1: i64 receipt
  2: list<Creditor> missed  // who did not get a copy
}

struct SettleRequest {
  1: list<Settlement> settlements
}

struct SpaceReply {
  1: i64 totalBytes
  2: i64 freeBytes  // not counting the reserve
}

// Deletes the blocks whose marks lie from first to last and are not live, if they are stamped early enough.
// A mark is the first 8 bytes of a name, and is unsigned.
struct SweepRequest {
  1: required i16 partition
  2: required i64 before
  3: required i64 first
  4: required i64 last
  5: required binary live  // 8 bytes each, ascending
}

struct SweepReply {
  1: i64 blocks
  2: i64 bytes
}

struct CheckReply {
  1: list<Presence> presence  // for the first names asked: at least one
  2: i64 version
}

// Asks which of the node's blocks another node should hold.
struct ListRequest {
  1: i16 partition
  2: binary start  // the name to start at
  3: i64 holder
  4: list<i64> dead  // the nodes of the holder's region that spares stand in for
  5: i64 version
}

struct ListReply {
  1: binary names  // 32 bytes each
  2: list<i64> stamps
  3: binary resume  // where the next page starts; empty after the last
  4: i64 version  // if it is not the request's, the reply says nothing else
}
