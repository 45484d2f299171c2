package e2e

import (
	"context"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
)

// issue makes a certificate with a name of its own, and returns the name and the file.
func issue(t *testing.T, clusterFile string, flags ...string) (name, file string) {
	t.Helper()
	name = strings.ToLower(filepath.Base(testcluster.TempDir(t)))
	testcluster.MustRun(t, append([]string{"cert", "issue", name, "--config", clusterFile}, flags...)...)
	cluster, err := config.Load(clusterFile)
	must(t, err)
	return name, filepath.Join(cluster.Credentials, "clients", name+".pem")
}

// rawClient speaks to a replica directly, with none of a mount's own checks.
type rawClient struct {
	t         *testing.T
	ctx       context.Context
	peer      *rpc.Peer
	partition int16
	state     *metawire.ClientState
}

func connectRaw(t *testing.T, c *testcluster.Cluster, credentialsFile, partition string) *rawClient {
	t.Helper()
	cluster, err := config.Load(c.Dir.ClusterFile())
	must(t, err)
	credentials, err := pki.LoadFile(credentialsFile)
	must(t, err)
	id, _ := cluster.PartitionNamed(partition)
	node := cluster.Nodes()[0]
	ctx, cancel := context.WithTimeout(context.Background(), testcluster.TestTimeout)
	r := &rawClient{t: t, ctx: ctx, peer: rpc.NewPeer(node.Address, credentials.ClientTLS(node.Name)), partition: int16(id)}
	testcluster.Eventually(t, func() error {
		reply, err := metarpc.Register.Call(ctx, r.peer, &metawire.RegisterRequest{Partition: r.partition, Who: &metawire.Register{Client: metawire.ClientID(rand.Int64())}})
		if err == nil {
			r.state = reply.State
		}
		return err
	})
	t.Cleanup(func() {
		r.leave()
		r.peer.Close()
		cancel()
	})
	return r
}

func (r *rawClient) leave() { r.run(metawire.Caller{}, &metawire.Op{Leave: &metawire.Empty{}}) }

func (r *rawClient) read(want metawire.Want, ino metawire.Ino, names ...string) (reply *metawire.ReadReply) {
	r.t.Helper()
	request := &metawire.ReadRequest{Partition: r.partition, Client: r.state.Who.Client, Want: want, Ino: ino}
	if len(names) > 0 {
		request.Name, request.Onward = names[0], names[1:]
	}
	testcluster.Eventually(r.t, func() (err error) {
		if _, err = metarpc.Read.Call(r.ctx, r.peer, &metawire.ReadRequest{Partition: r.partition, Barrier: true}); err != nil {
			return err
		}
		if reply, err = metarpc.Read.Call(r.ctx, r.peer, request); err == nil && (reply.Again || reply.Unsure) {
			return syscall.EAGAIN
		}
		return err
	})
	return reply
}

// run sends a command until nobody else's delegation is in its way. The reply is nil once the registration has ended.
func (r *rawClient) run(caller metawire.Caller, op *metawire.Op) (reply *metawire.Reply) {
	r.t.Helper()
	testcluster.Eventually(r.t, func() error {
		answer, err := metarpc.Submit.Call(r.ctx, r.peer, &metawire.SubmitRequest{Partition: r.partition, Batch: &metawire.Batch{
			Client: r.state.Who.Client, Registration: r.state.Registration, FirstSequence: r.state.NextSequence, Stamp: 1 << 40,
			Commands: []*metawire.Command{{Op: op, Caller: &caller, Time: time.Now().UnixNano()}},
		}})
		switch {
		case err != nil || answer.Fate == metawire.Fate_FENCED:
			return err
		case answer.Fate != metawire.Fate_APPLIED:
			return syscall.EAGAIN
		}
		r.state.NextSequence++
		if reply = answer.Replies[0]; reply.Verdict == metawire.Verdict_BUSY {
			return syscall.EBUSY
		}
		return nil
	})
	return reply
}

func (r *rawClient) create(dir metawire.Ino, name string) *metawire.Op {
	r.state.Inos.Start++
	return &metawire.Op{Create: &metawire.Create{Dir: dir, Name: name, Ino: r.state.Inos.Start, Mode: syscall.S_IFREG | 0o644}}
}
