// Package metarpc declares the calls of the metadata service, for its clients and its servers.
package metarpc

import (
	"time"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
)

// How long a replica may keep a call before it answers. A caller that hears nothing for much longer
// may take the replica for dead.
const (
	FollowWait     = 400 * time.Millisecond
	ReadWait       = time.Second
	CommitWait     = 3 * time.Second
	VisibilityWait = 2 * time.Second
)

// MaxBatchCommands is the most commands that a batch may have.
const MaxBatchCommands = 8192

// MaxOnwardNames is how many further names of a path one lookup follows.
const MaxOnwardNames = 255

// MaxDescription is the most bytes that a client may describe itself in.
const MaxDescription = 256

// The calls.
var (
	// Register makes a client known to a partition. Its reply also serves as a read barrier.
	Register = call[metawire.RegisterRequest, metawire.RegisterReply](metawire.Method_REGISTER)
	// Submit runs a batch of commands. It may be repeated freely.
	Submit = rpc.Method[metawire.SubmitRequest, metawire.SubmitReply]{ID: rpc.MethodID(metawire.Method_SUBMIT), Role: pki.RoleClient, Ordered: true}
	// Read reads from this one replica.
	Read = call[metawire.ReadRequest, metawire.ReadReply](metawire.Method_READ)
	// Follow acknowledges the change stream up to a position, and waits for what comes after it.
	Follow = call[metawire.FollowRequest, metawire.FollowReply](metawire.Method_FOLLOW)
	// Heartbeat is the sign of life of a client that does not follow the partition.
	Heartbeat = call[metawire.Report, metawire.Standing](metawire.Method_HEARTBEAT)
	// AwaitMove waits for the decision on a prepared move.
	AwaitMove = call[metawire.MoveRequest, metawire.MoveReply](metawire.Method_AWAIT_MOVE)
	// OwnerKey returns the key with which a user's blocks are named.
	OwnerKey = call[metawire.KeyRequest, metawire.KeyReply](metawire.Method_OWNER_KEY)
	// Gossip passes clients' reports on to the other replicas.
	Gossip = rpc.Notice[metawire.Gossip]{ID: rpc.MethodID(metawire.Method_GOSSIP), Role: pki.RoleNode}
)

// The calls of maintenance. They take as long as their work does.
var (
	// ExpireGarbage returns when a sweep would take all that was deleted from a partition before the call.
	ExpireGarbage = adminCall[metawire.PartitionRequest, metawire.Progress](metawire.Method_EXPIRE_GARBAGE)
	// Sweep frees a partition's garbage in the replica's region.
	Sweep = adminCall[metawire.PartitionRequest, metawire.SweepReply](metawire.Method_SWEEP)
	// ListBlocks returns a page of the references to blocks, which is empty at the end.
	ListBlocks = adminCall[metawire.ListBlocksRequest, metawire.ListBlocksReply](metawire.Method_LIST_BLOCKS)
	// Describe says whether a reference still exists, and in which file.
	Describe = adminCall[metawire.DescribeRequest, metawire.DescribeReply](metawire.Method_DESCRIBE)
)

// CutLease is how long a cut stays open without being renewed, while the global ring has a leader.
const CutLease = 30 * time.Second

// The calls of backups.
var (
	// Drain returns when the mounts in contact have committed what they had written back to a partition.
	Drain = adminCall[metawire.PartitionRequest, metawire.Empty](metawire.Method_DRAIN)
	// StepCut opens, renews or closes a cut, and returns it unless it is closed. It may be repeated freely.
	StepCut = adminCall[metawire.StepCut, metawire.Cut](metawire.Method_STEP_CUT)
	// ReadCut reads inodes as they were at an open cut.
	ReadCut = adminCall[metawire.ReadCutRequest, metawire.ReadCutReply](metawire.Method_READ_CUT)
)

func adminCall[Req, Reply any](id metawire.Method) rpc.Method[Req, Reply] {
	return rpc.Method[Req, Reply]{ID: rpc.MethodID(id), Role: pki.RoleAdmin}
}

func call[Req, Reply any](id metawire.Method) rpc.Method[Req, Reply] {
	return rpc.Method[Req, Reply]{ID: rpc.MethodID(id), Role: pki.RoleClient}
}
