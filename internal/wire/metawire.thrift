// The metadata service: what replicas store, log and say to clients.
// Names, link targets and attribute values are strings of bytes; nothing checks them as UTF-8.
// Times are nanoseconds since 1970. Errors and modes have Linux's numbers.
namespace go metawire

include "rosterwire.thrift"

typedef i64 Ino
typedef i64 ClientID
typedef i64 GrantID
// The global index of the entry that prepared the move, and the command's place in that entry.
typedef i64 MoveID
typedef i64 CutID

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

// ---- The namespace ----

struct Xattr {
  1: string name
  2: string value
}

enum LockKind { NONE = 0, SHARED = 1, EXCLUSIVE = 2 }

struct Lock {
  1: ClientID client
  2: i64 owner
  3: i32 pid
  4: LockKind kind
  5: i64 first
  6: i64 last
  // A flock lock. These and fcntl locks ignore each other.
  7: bool whole_file
}

struct Policy {
  1: i8 rule
  2: list<i16> partitions
}

// Marks a stub: the inode itself is in another partition.
struct Away {
  1: i16 partition
  // The inode was here, and clients may still look for it here.
  2: bool moved
}

// The pathname cues that an inode keeps.
struct Cues {
  // Where .Site puts what is created, as a directory's policy would.
  1: optional Policy site
  // With a site or a number of sites, the region that is its home.
  2: i16 home
  // .RepLevel and .RepSites, or 0.
  3: i16 copies
  4: i16 sites
  // Nonzero for .KeepTogether. Blocks of one group are on the same nodes.
  5: i16 group
  // It was created in its creator's region, and is to be moved home.
  6: bool displaced
}

// What few inodes have.
struct Extra {
  1: string target
  2: i64 device
  3: list<Xattr> xattrs
  4: list<Lock> locks
  5: optional Policy policy
  6: i32 boundaries_below
  // This local inode has a name in the global partition.
  7: bool boundary
  8: optional Away away
  // For a file that has several names, the directory of each, up to a limit.
  9: list<Ino> named_in
  10: optional Cues cues
}

struct Inode {
  1: Ino ino
  // For a file, the directory in which it was last given a name.
  2: Ino parent
  // For a directory, the number of its entries.
  3: i64 size
  4: i64 allocated
  // Grows with each change of a file's bytes.
  5: i64 version
  // The inode is held while this grant exists.
  6: GrantID grant
  7: i64 atime
  8: i64 mtime
  9: i64 ctime
  10: i32 mode
  11: i32 uid
  12: i32 gid
  13: i32 nlink
  14: i32 extents
  15: optional Extra extra
}

struct Entry {
  1: string name
  2: Ino ino
  // The file type bits of the mode.
  3: i32 type
}

struct Extent {
  1: i64 offset
  2: i32 length
  3: binary block
  4: i32 block_offset
  // The block is known to go on for this many bytes after the extent. Only compaction looks at it.
  5: i32 tail
}

// An inode with some or all of its content.
struct Record {
  1: required Inode inode
  2: list<Entry> entries
  3: list<Extent> extents
}

// ---- Commands ----

// Whom a certificate may act as, besides nobody. Each list has pairs: a range's first and last id.
struct Users {
  1: list<i64> uids
  2: list<i64> gids
}

struct Caller {
  1: i32 uid
  2: i32 gid
  3: list<i32> groups
  // The command comes through a descriptor whose access was checked when it was opened.
  4: bool opened
  // Absent if the sender may act as root. The replica that proposes a command sets this.
  5: optional Users users
}

struct Create {
  1: Ino dir
  2: string name
  3: Ino ino
  4: i32 mode
  5: i64 device
  6: string target
  // The creator's region.
  7: i16 home
  // Those of the path, without a home. Displaced says that the site can't take the inode now.
  8: optional Cues cues
  // The inode gets just those cues, and they don't place it. It is for a restore, and takes root.
  9: bool exact_cues
}

struct Remove {
  1: Ino dir
  2: string name
  3: bool directory
}

struct Rename {
  1: Ino from_dir
  2: string from_name
  3: Ino to_dir
  4: string to_name
  5: bool no_replace
  6: bool exchange
}

struct Link {
  1: Ino ino
  2: Ino dir
  3: string name
}

struct SetAttr {
  1: Ino ino
  2: optional i32 mode
  3: optional i32 uid
  4: optional i32 gid
  5: optional i64 size
  6: optional i64 atime
  7: optional i64 mtime
  8: bool atime_now
  9: bool mtime_now
}

struct Write {
  1: Ino ino
  2: i64 offset
  3: bool append
  // Without gaps, the first at offset 0.
  4: list<Extent> extents
  // How many calls of write this command stands for.
  5: i32 calls
}

struct Allocate {
  1: Ino ino
  2: i64 offset
  3: i64 length
  4: bool punch
  5: bool keep_size
}

struct SetXattr {
  1: Ino ino
  2: string name
  // Absent to remove the attribute.
  3: optional string value
  4: bool must_be_new
  5: bool must_exist
}

struct SetLock {
  1: Ino ino
  2: required Lock lock
}

struct SetPolicy {
  1: Ino dir
  2: required Policy policy
}

// Copies a boundary's new owner to its stub.
struct SetStubOwner {
  1: Ino ino
  2: i32 uid
}

struct Ref {
  1: i16 partition
  2: Ino ino
}

// A name in a directory, and the inode that it is expected to lead to.
struct Slot {
  1: required Ref dir
  2: string name
  3: optional Ref occupant
}

enum MoveKind { RENAME = 1, REMOVE_DIR = 2, PLACE = 3 }

// A coordinated operation: the source's occupant goes to the destination, and replaces its occupant.
struct Move {
  1: MoveKind kind
  // Absent for REMOVE_DIR.
  2: optional Slot source
  3: required Slot destination
  // The partition in which the moving tree ends up.
  4: i16 to
  // Of the names of the tree's blocks, which the client has stored for that partition.
  5: binary blocks_digest
  6: bool directory
  // The epoch of that partition with which the blocks were stamped.
  7: i64 stamp
  // For PLACE, the digest of a transfer's last parcel. The tree has then gone ahead, and no vote carries it.
  8: optional binary transfer
}

// A range of a file.
struct Span {
  1: Ino ino
  2: i64 start
  3: i64 limit
}

// What the destination's copy of one inode lacks.
struct Patch {
  1: Ino ino
  2: optional Inode inode
  // One with the inode number 0 is removed.
  3: list<Entry> entries
  // These are emptied, and then the extents are added.
  4: list<Span> spans
  5: list<Extent> extents
}

// One step of a transfer. It is known by its digest: the SHA-256 of its encoding.
struct Parcel {
  1: Ino top
  // The source's index at the start of the transfer.
  2: i64 begun
  // Empty in the first.
  3: binary previous
  4: list<Patch> patches
  // What has left the tree.
  5: list<Ino> dropped
}

// Starts a transfer at its source, or has the next parcel packed.
struct Depart {
  1: Ino top
  2: i16 to
  // The latest parcel that the destination is known to have.
  3: binary delivered
  // Holds up updates of the tree, until the sender unseals it, lapses or has a move decided.
  4: bool seal
}

struct Unseal {
  1: Ino top
}

struct Deliver {
  1: required Parcel parcel
  // The epoch of the destination with which the parcel's blocks were stamped.
  2: i64 stamp
}

// Gives up a partition's side of an undecided transfer.
struct Abandon {
  1: Ino top
  // Only if this is its latest parcel.
  2: optional binary digest
}

struct Release {
  1: list<GrantID> grants
}

struct Empty {}

// Replaces a range of a file with extents, and with holes between them.
struct Paste {
  1: Ino ino
  2: i64 offset
  3: bool append
  4: i64 length
  // In order, with offsets from the range's start.
  5: list<Extent> extents
}

// Pastes as much of a range as a file of the same partition has.
struct Copy {
  1: Ino ino
  2: i64 offset
  3: bool append
  4: required Span source
}

// The first step of a file's rename into another partition.
struct Leave {
  1: Ino dir
  2: string name
  3: Ino ino
  4: i16 to
  // Of the file that the next step carries.
  5: binary digest
}

// The second, which replaces what has the name.
struct Arrive {
  1: Ino dir
  2: string name
  3: required Record file
}

enum Aspect {
  // The inode that a name leads to, or 0.
  ENTRY = 1
  // A directory's names and their types.
  NAMES = 2
  // What stat tells, and the extended attributes that the caller may read.
  ATTRIBUTES = 3
  SIZE = 4
  // The extents of a range, and how much of it the file has.
  BYTES = 5
  // Nothing but that the caller has some permissions.
  ACCESS = 6
}

// What a transaction has seen of an inode.
struct Check {
  1: Aspect aspect
  2: Ino ino
  3: optional string name
  4: optional Span span
  5: i32 access
  // For ENTRY and SIZE. The others have a SHA-256.
  6: i64 value
  7: optional binary digest
}

union Act {
  1: Create create
  2: Remove remove
  3: Rename rename
  4: Link link
  5: SetAttr set_attr
  6: Allocate allocate
  7: SetXattr set_xattr
  8: Paste paste
  9: Copy copy
  10: Check check
  11: SetStubOwner set_stub_owner
  12: Leave leave
  13: Arrive arrive
}

struct Step {
  1: i16 partition
  2: required Act act
  // With which it failed when the client ran it, or 0.
  3: i32 errno
}

// Steps that run in order, and take effect only if each turns out as it did for the client.
struct Transaction {
  1: list<Step> steps
  // By partition, the epoch with which the pasted blocks were stamped.
  2: list<i64> stamps
  // It takes no effect even then.
  3: bool trial
}

union Op {
  1: Create create
  2: Remove remove
  3: Rename rename
  4: Link link
  5: SetAttr set_attr
  6: Write write_extents
  7: Allocate allocate
  8: SetXattr set_xattr
  9: SetLock set_lock
  10: SetPolicy set_policy
  11: SetStubOwner set_stub_owner
  12: Move prepare
  13: Release release
  // Asks for a new range of inode numbers.
  14: Empty reserve
  // Ends the client's registration.
  15: Empty leave
  16: Depart depart
  17: Unseal unseal
  18: Deliver deliver
  19: Abandon abandon
  20: Transaction transact
}

// What a command may do to inodes that its sender holds.
enum Holding {
  // It touches none.
  NONE = 0
  // It may touch some; the sender writes nothing back until it has the result.
  SOME = 1
  // It touches no others, and the sender has run it already.
  ALL = 2
}

struct Command {
  1: required Op op
  2: required Caller caller
  3: i64 time
  4: Holding holding
  5: bool want_grant
  // The sender believes that it has a lock on the inode. If it has none, the command fails with EIO.
  6: bool under_lock
}

enum Verdict {
  DONE = 0
  FAILED = 1
  // An inode is held by another client or frozen. Try again.
  BUSY = 2
  // Try again with Holding.SOME.
  HELD_BY_SENDER = 3
  // The inode is in another partition.
  ELSEWHERE = 4
  // This takes a coordinated operation.
  COORDINATE = 5
  // A step of a transaction has turned out otherwise, with the errno if it failed, or a stamp is too old.
  CHANGED = 6
}

struct Range {
  1: Ino start
  2: Ino limit
}

struct Reply {
  1: i64 sequence
  2: Verdict verdict
  3: i32 errno
  // The inode that the command made or changed.
  4: optional Inode inode
  // Where that inode is; for ELSEWHERE, where the missing one is.
  5: optional Ref ref
  6: GrantID grant
  7: MoveID move
  8: optional Range inos
}

// ---- Log entries ----

struct Batch {
  1: ClientID client
  2: i64 registration
  3: i64 first_sequence
  // The client has the replies of all commands before this one.
  4: i64 answered_before
  5: list<Command> commands
  6: list<i64> vector
  // The collection epoch with which the batch's blocks were stamped.
  7: i64 stamp
  // Set by the replica that proposes the batch, if its disk is nearly full. Commands that would make
  // the state larger then fail with ENOSPC, unless they are written back, and nothing is granted.
  8: bool cramped
  // The newest format version that both the sender and the replica that proposes the batch run; absent for 1.
  // Nothing is granted if it is below the cluster's.
  9: optional i32 format = 0
}

struct Register {
  1: ClientID client
  // Nonzero for a mount that can prove that its predecessor of this identity has ended.
  2: i64 identity
  // The client caches this partition, so updates wait for it.
  3: bool follows
  // An earlier registration of this client, which it has given up.
  4: i64 replaces
  // Grows with each mount of an identity, so that a predecessor's registration that comes late fences no successor.
  5: i64 generation
  // The name in the client's certificate. The replica that proposes the registration sets this.
  6: string holder
  // What the client says of itself, for operators. Up to 256 bytes.
  7: string description
}

struct Recall {
  1: list<Ino> inos
  // Every grant, without counting anything as contended.
  2: bool everything
  // The reader can't do without the inodes, so a holder that is not live is fenced.
  3: bool claim
}

struct Liveness {
  1: ClientID client
  2: bool live
}

// Removes the orphans made up to an index, but for those that are open.
struct Reap {
  1: i64 through
  2: list<Ino> keep
}

struct Vote {
  1: MoveID move
  2: i16 partition
  // DONE for yes, BUSY or CHANGED for "retry", or FAILED.
  3: Verdict verdict
  4: i32 errno
  // From the partition that has the moving tree: its inodes, the root first.
  5: list<Record> tree
  6: list<i64> vector
  // From the source of a transfer, instead of the tree.
  7: optional Inode top
}

struct Abort {
  1: MoveID move
}

// Starts an epoch of the collector, if it is the next one.
struct StartEpoch {
  1: i64 epoch
}

// Gives up the undecided transfers that have made no step since a time.
struct Expire {
  1: i64 before
}

// Replaces adjacent extents of a file, if it still has them, by others with the same bytes.
struct Rewrite {
  1: Ino ino
  2: list<Extent> before
  3: list<Extent> after
  4: i64 stamp
}

enum CutStep { OPEN = 1, RENEW = 2, CLOSE = 3 }

// A cut is the state of all partitions at the global entry that opens it.
struct StepCut {
  1: CutID id
  2: CutStep step
  // For OPEN, the partitions whose blocks are kept until the cut is closed.
  3: list<i16> pinned
}

union Action {
  1: Batch batch
  2: Register register_client
  3: Recall recall
  4: Liveness liveness
  5: Reap reap
  6: Vote vote
  7: Abort abort_move
  8: StartEpoch start_epoch
  // A step of the work that committed transfers have left.
  9: Empty tidy
  10: Expire expire
  11: rosterwire.Change change_members
  15: StepCut step_cut
  16: Rewrite rewrite
}

struct LogEntry {
  1: required Action action
  // The proposer's clock. It only decides what counts as contended lately.
  2: i64 time
}

// ---- Checkpoints ----

struct Decision {
  1: MoveID move
  2: Verdict verdict
  3: i32 errno
  4: i64 index
}

struct ClientState {
  1: required Register who
  // The index of the entry that registered it.
  2: i64 registration
  3: i64 next_sequence
  4: required Range inos
  5: bool live
  // How often it has stopped being live, and so lost its locks.
  6: i64 lapses
  7: list<Reply> replies
  8: list<Decision> decisions
}

struct Grant {
  1: GrantID id
  2: ClientID holder
  3: bool recalled
}

struct Mark {
  1: Ino ino
  2: i64 at
}

// A partition's part in an undecided move or transaction.
struct Promise {
  1: required Vote vote
  2: list<Ino> frozen
  3: list<Slot> slots
  // What a transaction has read: whole inodes, and names. Others may read them too.
  4: list<Ino> watched
  5: list<Slot> watched_names
  // Of what a transaction's global steps do to boundaries.
  6: optional binary halves_digest
}

struct PendingMove {
  1: MoveID id
  2: ClientID client
  3: required Command command
  4: list<Vote> votes
}

enum Stage { OPEN = 0, PROMISED = 1, COMMITTED = 2 }

// What both sides keep of a transfer.
struct Transfer {
  1: Ino top
  2: i64 begun
  3: Stage stage
  // Of the latest parcel.
  4: binary digest
  // The time of its latest step.
  5: i64 touched
}

// A transfer at its source.
struct Departure {
  1: required Transfer transfer
  2: i16 to
  // The latest, until it is known to be delivered.
  3: optional Parcel parcel
  4: ClientID sealer
  // Those under which members may be held, in order.
  5: list<GrantID> grants
  // Packing goes round the members, and goes on with this one.
  6: Ino next_member
  // The bytes that the members have allocated.
  7: i64 size
}

// An inode of a departing tree.
struct Member {
  1: Ino ino
  // How many of the entries that were sent lead to it.
  2: i32 names
  // Its entries after this name have still to be compared with those that were sent.
  3: bool scanning
  4: string after
  5: i64 allocated
  // It has changes to send. Only a checkpoint sets this and the next.
  6: bool changed
  7: bool obstacle
}

// A transfer at its destination.
struct Arrival {
  1: required Transfer transfer
  // Tidying has got this far in the contents of one inode.
  2: Ino merging
  3: string after
  4: i64 offset
}

struct Cut {
  1: CutID id
  // The global indexes at which it was opened, and last renewed.
  2: i64 index
  3: i64 renewed
  4: list<i16> pinned
}

struct Tables {
  1: i16 partition
  2: list<i64> vector
  3: Ino next_ino
  4: GrantID last_grant
  5: list<ClientState> clients
  6: list<Grant> grants
  7: list<Mark> contended
  8: list<Promise> promises
  9: list<PendingMove> moves
  10: i64 epoch
  11: optional rosterwire.Roster roster
  15: list<Cut> cuts
}

// A checkpoint is a series of pages. One with tables starts a partition, and one with a departure or
// an arrival starts that transfer.
struct Page {
  1: optional Tables tables
  2: list<Inode> inodes
  // These records' inodes have only a number.
  3: list<Record> contents
  4: list<Mark> orphans
  5: optional Departure departure
  6: optional Arrival arrival
  // Of a departure, whose contents are the entries that it has sent.
  7: list<Member> members
  8: list<Slot> changed_names
  9: list<Span> changed_spans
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
  2: required Register who
}

struct RegisterReply {
  1: required Progress progress
  2: required ClientState state
}

struct SubmitRequest {
  1: i16 partition
  2: required Batch batch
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
  3: list<Reply> replies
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
  2: ClientID client
  3: list<i64> vector
  4: Want want
  5: Ino ino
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
  1: required Departure departure
  // Those found so far.
  2: i64 inodes
  // Nothing has changed since the latest parcel.
  3: bool packed
  4: Obstacle obstacle
}

struct ReadReply {
  1: required Progress progress
  // Absent if there is no such inode.
  2: optional Record record
  // The inodes that the entries lead to, as far as nobody else holds them. Each has all its extents or none.
  3: list<Record> children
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
  12: list<Record> onward
}

// A client's sign of life for one partition.
struct Report {
  1: i16 partition
  2: ClientID client
  // It has seen the partition up to this index.
  3: i64 seen
  // The inodes that it has open and that may have lost their names by then.
  4: list<Ino> open
  // The oldest stamp of blocks that it has stored and not yet referred to, or 0.
  5: i64 stamp
}

struct Gossip {
  1: list<Report> reports
}

struct OpenInode {
  1: Ino ino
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
  5: list<GrantID> recalled
  6: list<OpenInode> open
  7: i64 epoch
  // Trees are on their way to these. A client must be live there for its locks to go along.
  8: list<i16> destinations
}

struct Change {
  1: i16 partition
  2: Ino ino
  // Bits: 1 data, 2 names, 4 granted, 8 moved, 16 by the follower itself.
  3: i8 what
}

struct FollowRequest {
  1: ClientID client
  // The follower has dropped everything that changed up to here. 0 to join.
  2: i64 regional
  3: i64 global_index
  4: list<Ino> open
  // As in a Report.
  5: i64 regional_stamp
  6: i64 global_stamp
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
  1: ClientID client
  2: MoveID move
  3: list<i64> vector
  4: bool await_visibility
}

struct MoveReply {
  1: required Progress progress
  // Absent while the move is undecided. Ask again.
  2: optional Decision decision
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
  1: Ino ino
  2: i64 offset
  3: binary block
}

struct ListBlocksRequest {
  1: i16 partition
  // Where the page starts: the file, and the least offset in it.
  2: Ino ino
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
  1: Ino ino
  2: string name
  3: i64 offset
}

struct ReadCutRequest {
  1: required Cut cut
  2: i16 partition
  3: list<Cursor> cursors
}

struct ReadCutReply {
  // For as many of the cursors as fit, in order. Only a pinned partition's have extents.
  1: list<Record> records
  // The last record has further entries or extents.
  2: bool more
}
