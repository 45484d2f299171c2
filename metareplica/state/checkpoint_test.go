package state

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/cluster/format"
	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func TestACheckpointStaysWhileTheMachineGoesOn(t *testing.T) {
	s := newSimulation(t, 1)
	s.run(500)
	m := s.regions[0].machine
	checkpoint, want := m.Checkpoint(), checkpointOf(t, m)
	s.run(500)
	var got bytes.Buffer
	if _, err := checkpoint.WriteTo(&got); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("the checkpoint has changed; error %v", err)
	}
}

func TestRestoreRefuses(t *testing.T) {
	good := checkpointOf(t, newFixture(t).Machine)
	for length := range good {
		if _, err := Restore(bytes.NewReader(good[:length]), 1); err == nil {
			t.Fatalf("%d of %d bytes were enough", length, len(good))
		}
	}
	if _, err := Restore(bytes.NewReader(good), 2); err == nil || !strings.Contains(err.Error(), "not this region's") {
		t.Errorf("another region's checkpoint: %v", err)
	}
	good[3] = byte(format.Newest + 1)
	if _, err := Restore(bytes.NewReader(good), 1); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("an unknown version: %v", err)
	}
}

func TestWriteToReportsAFailedWrite(t *testing.T) {
	reader, writer := io.Pipe()
	reader.CloseWithError(syscall.ENOSPC)
	if _, err := New(1).Checkpoint().WriteTo(writer); err == nil {
		t.Fatal("no error")
	}
}

// Each of these has more list elements than one message may.
func TestLargeTablesRestore(t *testing.T) {
	for name, build := range map[string]func(*fixture){
		"undecided moves": func(f *fixture) {
			for i := range wire.MaxElements/maxGroups + 1 {
				f.create(namespace.Root, fmt.Sprint(i), syscall.S_IFDIR)
				command := f.placing(fmt.Sprint(i))
				command.Caller.Groups = make([]int32, maxGroups)
				f.expect(metawire.Verdict_DONE, 1, command)
			}
		},
		"unacknowledged replies": func(f *fixture) {
			dir := f.create(namespace.Root, "dir", syscall.S_IFDIR)
			policy := &metawire.Policy{Rule: somePolicies[3].Rule, Partitions: slices.Repeat([]int16{1}, 255)}
			f.run(1, asRoot(&metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: dir, Policy: policy}}))
			f.submit(1, slices.Repeat([]*metawire.Command{touching(dir)}, wire.MaxElements/255+1)...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			build(f)
			f.checkRestores()
		})
	}
}
