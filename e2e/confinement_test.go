package e2e

import (
	"crypto/sha256"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire"
	"globalfs/internal/wire/blockwire"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/ringwire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
)

// In this tree alice is 1000, and bob and his team are 2000.
const guardedTree = `
	mkdir -m 1777 open; mkdir -m 700 closed; mkdir -m 777 closed/inner; mkdir -m 711 unlisted; mkdir -m 744 unsearched
	for f in closed/inner/loose closed/inner/hers open/private open/team open/public open/left unlisted/known unsearched/seen; do echo "bytes of $f" > $f; done
	chmod 666 closed/inner/loose; chmod 600 open/private; chmod 660 open/team
	setfattr -n user.note -v secret open/private; setfattr -n trusted.note -v secret open/public
	ln open/public closed/inner/backup; ln open/left closed/inner/left; rm open/left
	chown -R 2000:2000 closed unlisted unsearched open/*; chown 1000:1000 closed/inner/hers; sync .`

func TestServersConfineAClientThatSkipsItsOwnChecks(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	_, credentials := issue(t, c.Dir.ClusterFile(), "--users", "1000")
	for _, partition := range []string{west, global} {
		dir := c.Path(west, c.NewDir(partition))
		testcluster.Shell(t, dir, guardedTree)
		ino := func(name string) metawire.Ino { return metawire.Ino(inodeOf(t, dir+"/"+name)) }
		raw := connectRaw(t, c, credentials, partition)
		checkReads(t, raw, ino)
		checkUpdates(t, raw, ino)
		checkOtherCalls(t, raw)
	}
}

func checkReads(t *testing.T, raw *rawClient, ino func(string) metawire.Ino) {
	t.Helper()
	for _, read := range []struct {
		want   metawire.Want
		path   string
		denied bool
	}{
		{metawire.Want_INODE, "closed", false},
		{metawire.Want_ENTRY, "closed", true},
		{metawire.Want_ENTRIES, "closed", true},
		{metawire.Want_ENTRIES, "closed/inner", true},
		{metawire.Want_BLOCKS, "closed/inner", true},
		{metawire.Want_INODE, "closed/inner/loose", true},
		{metawire.Want_EXTENTS, "closed/inner/hers", true},
		{metawire.Want_EXTENTS, "closed/inner/left", true},
		{metawire.Want_EXTENTS, "open/private", true},
		{metawire.Want_EXTENTS, "open/team", true},
		{metawire.Want_EXTENTS, "open/public", false},
		{metawire.Want_ENTRIES, "unlisted", true},
		{metawire.Want_EXTENTS, "unlisted/known", false},
		{metawire.Want_ENTRIES, "unsearched", false},
		{metawire.Want_INODE, "unsearched/seen", true},
	} {
		if reply := raw.read(read.want, ino(read.path)); reply.Denied != read.denied || (reply.Record == nil) != read.denied || len(reply.Blocks) > 0 {
			t.Errorf("%v of %s gave %v", read.want, read.path, reply)
		}
	}
	if reply := raw.read(metawire.Want_ENTRIES, ino("unsearched")); len(reply.Children) > 0 {
		t.Errorf("a directory that can't be searched showed %v", reply.Children)
	}
	if reply := raw.read(metawire.Want_ENTRY, ino("."), "closed", "inner", "loose"); len(reply.Children) != 1 || len(reply.Onward) > 0 {
		t.Errorf("a path through a closed directory gave %v", reply)
	}
	for _, top := range []string{"open", "unlisted", "open/private"} {
		if reply := raw.read(metawire.Want_BLOCKS, ino(top)); len(reply.Blocks) > 0 || reply.Errno != int32(syscall.EXDEV) {
			t.Errorf("the blocks for a move of %s: %v", top, reply)
		}
	}
	records := slices.Concat(raw.read(metawire.Want_ENTRIES, ino("open")).Children, []*metawire.Record{raw.read(metawire.Want_INODE, ino("open/private")).Record})
	if len(records) != 4 {
		t.Errorf("got the records %v", records)
	}
	for _, record := range records {
		if public := record.Inode.Ino == ino("open/public"); (len(record.Extents) > 0) != public || len(namespace.ExtraOf(record.Inode).Xattrs) > 0 {
			t.Errorf("it was shown %v", record)
		}
	}

	// All that it knows of a private block is its bytes, and its own key.
	if _, err := metarpc.OwnerKey.Call(raw.ctx, raw.peer, &metawire.KeyRequest{UID: 0}); rpc.CodeOf(err) != rpc.CodeDenied {
		t.Errorf("asking for the key of the block's writer: %v", err)
	}
	guess := sha256.Sum256([]byte("bytes of open/private\n"))
	known := raw.read(metawire.Want_EXTENTS, ino("open/public")).Record.Extents[0].Block
	testcluster.Eventually(t, func() error {
		reply, err := blockwire.Get.Call(raw.ctx, raw.peer, &blockwire.GetRequest{Partition: raw.partition, Names: append(guess[:], known...)})
		if err == nil && (reply.Copies[0].Presence != blockwire.Presence_ABSENT || string(reply.Copies[1].Data) != "bytes of open/public\n") {
			return syscall.ENOENT // the third copy may still be on its way
		}
		return err
	})
}

func checkUpdates(t *testing.T, raw *rawClient, ino func(string) metawire.Ino) {
	t.Helper()
	alice := metawire.Caller{UID: 1000, Gid: 1000}
	truncate := func(path string) *metawire.Op {
		return &metawire.Op{SetAttr: &metawire.SetAttr{Ino: ino(path), Size: new(int64(0))}}
	}
	for what, try := range map[string]struct {
		caller metawire.Caller
		op     *metawire.Op
	}{
		"as root":                   {metawire.Caller{}, truncate("open/private")},
		"as the owner":              {metawire.Caller{UID: 2000}, truncate("open/private")},
		"in the group":              {metawire.Caller{UID: 1000, Gid: 2000, Groups: []int32{2000}}, truncate("open/team")},
		"with users of its own":     {metawire.Caller{UID: 2000, Users: &metawire.Users{Uids: []int64{0, 5000}}}, truncate("open/private")},
		"with a made-up descriptor": {metawire.Caller{UID: 1000, Opened: true}, truncate("open/public")},
		"below a closed directory":  {alice, truncate("closed/inner/loose")},
		"its own file there":        {alice, truncate("closed/inner/hers")},
		"creating there":            {alice, raw.create(ino("closed/inner"), "new")},
		"linking out of there":      {alice, &metawire.Op{Link: &metawire.Link{Ino: ino("closed/inner/loose"), Dir: ino("open"), Name: "out"}}},
		"locking a private file": {alice, &metawire.Op{SetLock: &metawire.SetLock{
			Ino: ino("open/private"), Lock: &metawire.Lock{Kind: metawire.LockKind_EXCLUSIVE},
		}}},
	} {
		if reply := raw.run(try.caller, try.op); reply.Errno != int32(syscall.EACCES) {
			t.Errorf("%s: %v", what, reply)
		}
	}
	for claimed, owner := range map[int32]int32{1000: 1000, 0: namespace.Nobody, 2000: namespace.Nobody} {
		reply := raw.run(metawire.Caller{UID: claimed, Gid: claimed}, raw.create(ino("open"), "by"+strings.Repeat("+", int(claimed/1000))))
		if reply.Inode == nil || reply.Inode.UID != owner || reply.Inode.Gid != owner {
			t.Errorf("creating as %d: %v", claimed, reply)
		}
	}
}

func checkOtherCalls(t *testing.T, raw *rawClient) {
	t.Helper()
	for method, id := range map[string]rpc.MethodID{
		"put a checkpoint": rpc.MethodID(ringwire.Method_PUT_CHECKPOINT), "introduce": roster.Introduce.ID, "seed": roster.Seed.ID, "change the members": roster.Change.ID,
		"list references": metarpc.ListBlocks.ID, "describe": metarpc.Describe.ID, "read a cut": metarpc.ReadCut.ID, "open a cut": metarpc.StepCut.ID,
		"collect": metarpc.Sweep.ID, "list blocks": blockwire.List.ID, "sweep blocks": blockwire.Sweep.ID, "check blocks": blockwire.Check.ID,
	} {
		call := rpc.Method[rosterwire.IntroduceRequest, rosterwire.Introduction]{ID: id}
		if _, err := call.Call(raw.ctx, raw.peer, &rosterwire.IntroduceRequest{}); rpc.CodeOf(err) != rpc.CodeDenied {
			t.Errorf("%s: %v", method, err)
		}
	}

	// A ring's messages have no replies, so the node hangs up on whoever may not send them.
	waiting, err := roster.Watch.Start(raw.ctx, raw.peer, &rosterwire.WatchRequest{Version: 1 << 30})
	must(t, err)
	rpc.Notice[ringwire.Batch]{ID: rpc.MethodID(ringwire.Method_EXCHANGE)}.Send(raw.peer, &ringwire.Batch{})
	if _, err := waiting.Wait(raw.ctx); !strings.Contains(errorText(err), rpc.ErrConnectionLost.Error()) {
		t.Errorf("after a message for a ring: %v", err)
	}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func TestAClientCannotSpeakForAnother(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	_, hers := issue(t, c.Dir.ClusterFile(), "--users", "1000")
	_, his := issue(t, c.Dir.ClusterFile(), "--users", "2000")
	alice, bob := connectRaw(t, c, hers, west), connectRaw(t, c, his, west)
	victim := bob.state
	_, submitting := metarpc.Submit.Call(alice.ctx, alice.peer, &metawire.SubmitRequest{Partition: bob.partition, Batch: &metawire.Batch{
		Client: victim.Who.Client, Registration: victim.Registration, FirstSequence: victim.NextSequence,
		Commands: []*metawire.Command{{Op: &metawire.Op{Leave: &metawire.Empty{}}, Caller: &metawire.Caller{}}},
	}})
	_, replacing := metarpc.Register.Call(alice.ctx, alice.peer, &metawire.RegisterRequest{
		Partition: bob.partition, Who: &metawire.Register{Client: victim.Who.Client, Replaces: victim.Registration, Holder: victim.Who.Holder},
	})
	_, following := metarpc.Follow.Call(alice.ctx, alice.peer, &metawire.FollowRequest{Client: victim.Who.Client, Regional: 1})
	_, beating := metarpc.Heartbeat.Call(alice.ctx, alice.peer, &metawire.Report{Partition: bob.partition, Client: victim.Who.Client})
	for i, err := range []error{submitting, replacing, following, beating} {
		if rpc.CodeOf(err) != rpc.CodeDenied {
			t.Errorf("call %d: %v", i, err)
		}
	}
	_, squatting := metarpc.Register.Call(alice.ctx, alice.peer, &metawire.RegisterRequest{Who: &metawire.Register{Client: victim.Who.Client}})
	if rpc.CodeOf(squatting) != rpc.CodeDenied {
		t.Errorf("taking its id in another partition: %v", squatting)
	}
	// This has as many list elements as a request may, and the replica adds some before it proposes it.
	groups := slices.Repeat([]int32{namespace.Nobody}, wire.MaxElements-1)
	if reply := alice.run(metawire.Caller{Groups: groups}, &metawire.Op{Reserve: &metawire.Empty{}}); reply == nil || reply.Inos == nil {
		t.Errorf("a command of the largest size got %v", reply)
	}
	if reply := bob.run(metawire.Caller{}, &metawire.Op{Reserve: &metawire.Empty{}}); reply == nil || reply.Inos == nil {
		t.Errorf("the other client got %v", reply)
	}
}

func TestAConfinedMountServesItsUsers(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	_, credentials := issue(t, c.Dir.ClusterFile(), "--users", "1000", "--groups", "1000,2000")
	mount, dir := c.Mount(west, "--credentials", credentials), c.NewDir(global)
	testcluster.Shell(t, c.Path(west, dir), guardedTree)

	alice := exec.Command("bash", "-euo", "pipefail", "-c", `cd "$0"
		cat open/public unlisted/known > /dev/null; echo more >> open/team; ! cat open/private 2> /dev/null || exit 3
		mkdir -p open/hers/a/b; cd open/hers; echo one > a/b/f; ln a/b/f g; rm -r a; chmod 444 g; flock g true
		exec 3> held 4< g; chmod 0 held; rm g; echo two >&3; chmod 600 held; sync held; cat - held <&4
		"$1" place . us-west; "$1" cp held copy; mv copy ..; cat ../copy`, mount.Dir+"/"+dir, testcluster.Binary(t))
	alice.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 1000, Gid: 1000, Groups: []uint32{2000}}}
	if got := testcluster.RunCommand(t, alice); got.Code != 0 || !strings.HasPrefix(got.Stdout, "one\ntwo\n") || !strings.HasSuffix(got.Stdout, "two\n") {
		t.Errorf("the certificate's user got %+v", got)
	}

	asRoot := testcluster.Shell(t, mount.Dir+"/"+dir, `
		touch open/squashed; stat -c %u:%g open/squashed
		for try in "cat open/hers/held" "ls closed" "chown 0 open/squashed" "rm open/private"; do $try 2> /dev/null && echo "$try"; done; true`)
	if asRoot != "65534:65534\n" {
		t.Errorf("root got %q", asRoot)
	}
	mount.Stop()
}
