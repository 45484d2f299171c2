// ONLY SENT: the calls of the metadata service. Nothing declared here reaches a disk.
// The other side may run an older release, which skips a new field and leaves it out of what it sends.
namespace go metawire

include "metacheckpoint.thrift"
include "metalogged.thrift"
include "metastored.thrift"

enum Method {
  REGISTER = 300
  SUBMIT = 301
  READ = 302
  FOLLOW = 303
  HEARTBEAT = 304
  AWAIT_MOVE = 305
  OWNER_KEY = 306
  GOSSIP = 307
  EXPIRE_GARBAGE = 308
  SWEEP = 309
  LIST_BLOCKS = 310
  DESCRIBE = 311
  DRAIN = 350
  STEP_CUT = 351
  READ_CUT = 352
}

// ---- Calls ----

// How far a replica was when it answered.
struct Progress {
  1: list<i64> vector
  // The index, in the region's log, of the last change that followers are told of.
  2: i64 last_change
  // The node that leads the region's ring, or 0.
  3: i64 leader
  4: i64 epoch
}

struct RegisterRequest {
  1: i16 partition
  2: required metalogged.Register who
}

struct RegisterReply {
  1: required Progress progress
  2: required metacheckpoint.ClientState state
}

struct SubmitRequest {
  1: i16 partition
  2: required metalogged.Batch batch
  3: bool await_visibility
}

enum Fate {
  APPLIED = 0
  // An earlier batch is missing.
  EARLY = 1
  // The registration has ended.
  FENCED = 2
  // The ring has no leader, and the batch was not proposed.
  NO_LEADER = 3
  // The batch's blocks may have been collected. Store them again, and send it with the new stamp.
  STALE = 4
}

struct SubmitReply {
  1: required Progress progress
  2: Fate fate
  // For the commands that were not written back.
  3: list<metacheckpoint.Reply> replies
  // For NO_LEADER, for how long there has been none.
  4: i64 leaderless
}

enum Want {
  // Only the replica's progress, once it has reached the vector.
  NOTHING = 0
  INODE = 1
  ENTRY = 2
  // The entries after the name.
  ENTRIES = 3
  // The extents from the offset on.
  EXTENTS = 4
  // The blocks of the tree, as a move would carry it.
  BLOCKS = 5
  // The undecided transfer of the tree.
  DEPARTURE = 6
}

struct ReadRequest {
  1: i16 partition
  2: metastored.ClientID client
  3: list<i64> vector
  4: Want want
  5: metastored.Ino ino
  6: string name
  7: i64 offset
  // Pass a read barrier first.
  8: bool barrier
  // Never answer for an inode that is held or frozen.
  9: bool strict
  // For ENTRY, the names that follow in a path. They are looked up as far as that needs no waiting.
  10: list<string> onward
  // Wait for no holder. What one has is shown as it was last committed, in a reply that is unsure.
  11: bool impatient
}

// What keeps a tree from moving.
enum Obstacle {
  NONE = 0
  // A hard link leads out of it.
  LINK = 1
  // Some of it is in a third partition.
  BOUNDARY = 2
}

struct DepartureStatus {
  1: required metacheckpoint.Departure departure
  // Those found so far.
  2: i64 inodes
  // Nothing has changed since the latest parcel.
  3: bool packed
  4: Obstacle obstacle
}

struct ReadReply {
  1: required Progress progress
  // Absent if there is no such inode.
  2: optional metastored.Record record
  // The inodes that the entries lead to, as far as nobody else holds them. Each has all its extents or none.
  3: list<metastored.Record> children
  // Entries or extents follow the last one given.
  4: bool more
  // A holder did not answer, so this is the last committed state, and must not be cached.
  5: bool unsure
  6: list<binary> blocks
  7: i32 errno
  // A recall or a move is under way. Ask again.
  8: bool again
  // For NOTHING, how many inodes the partition has.
  9: i64 inodes
  10: optional DepartureStatus departure
  // None of the certificate's users may see what was asked for.
  11: bool denied
  // For each onward name that was looked up, its directory, with the entry if there is one.
  12: list<metastored.Record> onward
}

// A client's sign of life for one partition.
struct Report {
  1: i16 partition
  2: metastored.ClientID client
  // It has seen the partition up to this index.
  3: i64 seen
  // The inodes that it has open and that may have lost their names by then. The report to the global partition,
  // which all regions hear, also has those that are in other regions or have left its own.
  4: list<metastored.Ino> open
  // The oldest stamp of blocks that it has stored and not yet referred to, or 0.
  5: i64 stamp
  // The partitions in which it is registered. Older clients leave this out.
  6: optional list<i16> registered_in
}

// The bytes of memory that a replica offers to each of its partitions. To other regions, a leader sends the least
// of its region's offers, and what that region's partition takes.
struct Offer {
  1: i64 node
  2: i64 budget
  3: i64 used
}

struct Gossip {
  1: list<Report> reports
  2: optional Offer offer
}

struct OpenInode {
  1: metastored.Ino ino
  2: i16 partition
  // -1 if another client holds it.
  3: i64 version
}

// What a partition has to tell a client.
struct Standing {
  1: i16 partition
  2: i64 index
  // 0 if the client is not registered.
  3: i64 registration
  4: i64 lapses
  5: list<metastored.GrantID> recalled
  6: list<OpenInode> open
  7: i64 epoch
  // Trees are on their way to these. A client must be live there for its locks to go along.
  8: list<i16> destinations
}

struct Change {
  1: i16 partition
  2: metastored.Ino ino
  // Bits: 1 data, 2 names, 4 granted, 8 moved, 16 by the follower itself.
  3: i8 what
}

struct FollowRequest {
  1: metastored.ClientID client
  // The follower has dropped everything that changed up to here. 0 to join.
  2: i64 regional
  3: i64 global_index
  4: list<metastored.Ino> open
  // As in a Report.
  5: i64 regional_stamp
  6: i64 global_stamp
  7: optional list<i16> registered_in
}

struct FollowReply {
  1: i64 regional
  2: i64 global_index
  // The changes are not known, so everything may have changed.
  3: bool reset
  4: list<Change> changes
  5: list<Standing> standings
  6: i64 leader
}

struct MoveRequest {
  1: metastored.ClientID client
  2: metastored.MoveID move
  3: list<i64> vector
  4: bool await_visibility
}

struct MoveReply {
  1: required Progress progress
  // Absent while the move is undecided. Ask again.
  2: optional metacheckpoint.Decision decision
}

struct KeyRequest {
  1: i32 uid
}

struct KeyReply {
  1: binary key
}

// ---- Maintenance ----

struct PartitionRequest {
  1: i16 partition
  2: list<i64> vector
}

struct SweepReply {
  // Counting every copy.
  1: i64 blocks
  2: i64 bytes
}

// A file's reference to a block.
struct Reference {
  1: metastored.Ino ino
  2: i64 offset
  3: binary block
}

struct ListBlocksRequest {
  1: i16 partition
  // Where the page starts: the file, and the least offset in it.
  2: metastored.Ino ino
  3: i64 offset
}

struct ListBlocksReply {
  1: list<Reference> references
}

struct DescribeRequest {
  1: i16 partition
  2: required Reference reference
}

struct DescribeReply {
  // The file still refers to the block there.
  1: bool current
  // Empty for a file that has no name.
  2: string path
}

// Where to go on in an inode: after a name, or from an offset.
struct Cursor {
  1: metastored.Ino ino
  2: string name
  3: i64 offset
}

struct ReadCutRequest {
  1: required metacheckpoint.Cut cut
  2: i16 partition
  3: list<Cursor> cursors
}

struct ReadCutReply {
  // For as many of the cursors as fit, in order. Only a pinned partition's have extents.
  1: list<metastored.Record> records
  // The last record has further entries or extents.
  2: bool more
}
