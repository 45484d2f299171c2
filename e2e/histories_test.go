package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/status"
	"globalfs/internal/testcluster"
)

// Without it, calls that need no WAN would take all of the processor.
const thinkTime = 2 * time.Millisecond

// register is a file that holds one number.
type register struct{ *client.File }

func (r register) set(value uint64) error {
	_, err := r.WriteAt(binary.BigEndian.AppendUint64(nil, value), 0)
	return err
}

func (r register) get() (uint64, error) {
	var raw [8]byte
	_, err := r.ReadAt(raw[:], 0)
	return binary.BigEndian.Uint64(raw[:]), err
}

// newRegisters makes one in each of the partitions, and returns a way to open them all in a new client.
func newRegisters(t *testing.T, c *testcluster.Cluster, partitions ...string) func(region string, mode client.Consistency) []register {
	var paths []string
	for _, partition := range partitions {
		paths = append(paths, c.NewDir(partition)+"/register")
		writeSynced(t, c.Path(west, paths[len(paths)-1]), make([]byte, 8))
	}
	return func(region string, mode client.Consistency) (registers []register) {
		files, err := client.Connect(t.Context(), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: region, Consistency: mode})
		must(t, err)
		t.Cleanup(func() { must(t, files.Close()) })
		for _, path := range paths {
			file, err := files.OpenFile(t.Context(), path, os.O_RDWR, 0)
			must(t, err)
			registers = append(registers, register{file})
		}
		return registers
	}
}

// access is a write of a value, or a read if that is 0.
type access struct {
	register int
	value    uint64
}

var registersModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		var parts [][]porcupine.Operation
		for _, op := range history {
			i := op.Input.(access).register
			parts = append(parts, make([][]porcupine.Operation, max(0, i+1-len(parts)))...)
			parts[i] = append(parts[i], op)
		}
		return parts
	},
	Init: func() any { return uint64(0) },
	Step: func(state, input, output any) (bool, any) {
		if value := input.(access).value; value != 0 {
			return true, value
		}
		return output == state, state
	},
}

func TestTheLinearizabilityCheckCanFail(t *testing.T) {
	write := porcupine.Operation{Input: access{1, 7}, Call: 1, Return: 2}
	stale := porcupine.Operation{Input: access{register: 1}, Output: uint64(0), Call: 3, Return: 4}
	if porcupine.CheckOperations(registersModel, []porcupine.Operation{write, stale}) {
		t.Error("a stale read passes")
	}
}

func TestStrictIsLinearizableUnderFaults(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	open := newRegisters(t, c, global, west, europe)
	var mu sync.Mutex
	var history []porcupine.Operation
	var clock, succeeded atomic.Int64
	var clients sync.WaitGroup
	running, stop := context.WithCancel(t.Context())
	defer stop()
	for id, region := range []string{west, west, east, europe, europe} {
		registers, random := open(region, client.Strict), rand.New(rand.NewPCG(uint64(id), 0))
		clients.Go(func() {
			for ; running.Err() == nil; time.Sleep(thinkTime) {
				op, input := porcupine.Operation{ClientId: id, Call: clock.Add(1)}, access{register: random.IntN(len(registers))}
				var err error
				if random.IntN(3) == 0 {
					input.value = uint64(op.Call)
					err = registers[input.register].set(input.value)
				} else if op.Output, err = registers[input.register].get(); err != nil {
					continue
				}
				if op.Input, op.Return = input, clock.Add(1); err != nil {
					op.Return = math.MaxInt64 // it may take effect at any time
				} else {
					succeeded.Add(1)
				}
				mu.Lock()
				history = append(history, op)
				mu.Unlock()
			}
		})
	}
	progress := func() {
		goal := succeeded.Load() + 40
		testcluster.Eventually(t, func() error {
			if left := goal - succeeded.Load(); left > 0 {
				return fmt.Errorf("%d calls to go", left)
			}
			return nil
		})
	}

	progress()
	leader := c.Status().Regions[0].Leader
	c.Fault("kill", leader)
	progress()
	c.Fault("restart", leader)
	c.Fault("cut", europe)
	time.Sleep(2 * time.Second) // calls pile up on both sides
	c.Fault("heal", europe)
	c.AwaitStatus(status.Report.Serving)
	progress()
	stop()
	clients.Wait()
	if !porcupine.CheckOperations(registersModel, history) {
		t.Errorf("this history is not linearizable: %+v", history)
	}
}

// A writer raises three registers in turn, and readers go through them backwards.
func TestUpdatesShowInOrderAcrossPartitions(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	for _, mode := range []client.Consistency{client.Strong, client.Causal} {
		open := newRegisters(t, c, global, europe, west)
		var returned [3]atomic.Uint64
		var group errgroup.Group
		const rounds = 5
		for _, region := range regions {
			registers := open(region, mode)
			group.Go(func() error {
				for seen := [3]uint64{}; seen[2] < rounds && t.Context().Err() == nil; time.Sleep(thinkTime) {
					var cause uint64
					for i, r := range slices.Backward(registers) {
						least := max(seen[i], cause)
						if mode == client.Strong {
							least = max(least, returned[i].Load())
						}
						value, err := r.get()
						if err != nil || value < least {
							return fmt.Errorf("%s, in %s: register %d is at %d, and must be at %d: %w", mode, region, i, value, least, err)
						}
						seen[i], cause = value, value
					}
				}
				return nil
			})
		}
		registers := open(west, mode)
		for round := uint64(1); round <= rounds; round++ {
			for i, r := range registers {
				must(t, r.set(round))
				returned[i].Store(round)
			}
		}
		must(t, group.Wait())
	}
}
