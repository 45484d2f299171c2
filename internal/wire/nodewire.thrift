// What a node says about itself as a whole.
namespace go nodewire

enum Method {
  STATUS = 0 // StatusRequest -> Status
  CENSUS = 1 // CensusRequest -> Census
}

struct StatusRequest {}

struct Ring {
  1: i64 leader // a node id, or 0 if none is in contact
  2: i64 term
  3: i64 commit
  4: i64 applied
  5: i64 settled // the version of the roster whose members it has; 0 while it changes them
}

// The memory of a partition's metadata, in bytes.
struct Room {
  1: i64 used
  2: i64 budget
}

struct Replica {
  1: required Ring regionalRing
  2: required Ring globalRing
  3: optional Room regionalRoom
  4: optional Room globalRoom
  5: optional string hungDisk // its directory, while a write to a log is overdue
}

struct Store {
  1: i64 blockBytes
  2: i64 blocks
  3: i64 shortOfCopies
  4: i64 diskTotal
  5: i64 diskFree
  6: i64 damaged
  7: bool filling
  8: i64 repaired
  9: i64 scrubbed
  10: i64 settled // the newest version of the members under which it has nothing to fetch or hand over
}

struct Status {
  1: i64 roster // its version; 0 if the node has none
  2: string storage
  3: optional Replica replica // absent if the node has not that role
  4: optional Store store
  5: string waiting // why a part of it has not started
  6: string address // as its own cluster file has it
  20: optional i32 format = 0 // its roster's
  21: optional i32 knownFormat = 0 // the newest that its release knows
}

struct CensusRequest {
  1: i16 partition
}

// A mount or a program that is registered in a partition.
struct Client {
  1: i64 id
  2: string holder // the name in its certificate
  3: string description // its own word
  4: bool live
  5: i64 silentMillis
  6: i64 delegations
  7: i64 locks
}

struct Delegation {
  1: i64 client
  2: i64 grant
  3: string path // of its top; empty if that was not found
  4: i64 inodes
  5: bool recalled
}

struct Lock {
  1: i64 client
  2: i64 ino
  3: string path // empty if it has none, or that was not found
  4: i32 pid
  5: bool exclusive
  6: bool wholeFile
  7: i64 first
  8: i64 last
}

// The clients count all their delegations and locks, of which only some are listed.
struct Census {
  1: list<Client> clients
  2: list<Delegation> delegations
  3: list<Lock> locks
}
