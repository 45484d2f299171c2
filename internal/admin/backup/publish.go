package backup

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// publish moves what is staged into place. Any part of it may have been done before.
func (r *restoring) publish(c *cut, names map[string]found) error {
	staging, there := names[r.staging+completeSuffix]
	if !there {
		return errors.New("what was restored so far has been removed")
	}
	standIns, err := c.list(r.ctx, staging.Ino)
	if err != nil {
		return err
	}
	for name, standIn := range standIns {
		destination, err := strconv.ParseInt(name, 10, 64)
		if err != nil {
			return fmt.Errorf("no restore put %q in /%s; remove it", name, staging.name)
		}
		if err := r.moveOut(c, standIn.Ino, namespace.Ino(destination)); err != nil {
			return err
		}
		if err := r.settle(removing(staging.Ino, standIn)); err != nil {
			return err
		}
	}
	if !r.holds(int16(partition.Global)) {
		return r.settle(removing(namespace.Root, staging))
	}
	policy, err := r.regions.policy(r.root.Policy)
	if err != nil {
		return err
	}
	r.global.add(settingPolicy(r.root.Ctime, namespace.Root, policy), commandWeight)
	attributes := attributesOf(r.root, namespace.Root)
	for _, command := range attributes {
		r.global.add(command, weightOf(r.root))
	}
	// The removal changes the root's times, so they are set again in the same entry of the log.
	return r.settle(removing(namespace.Root, staging), attributes[0])
}

// moveOut keeps the times of what it moves, and of the destination.
func (r *restoring) moveOut(c *cut, standIn, destination namespace.Ino) error {
	staged, err := c.list(r.ctx, standIn)
	if err != nil {
		return err
	}
	existing, err := c.list(r.ctx, destination)
	if err != nil {
		return err
	}
	before, err := c.inode(r.ctx, destination)
	if err != nil {
		return err
	}
	var commands []*metawire.Command
	heaviest := commandWeight // a reply has all of an inode
	for _, name := range slices.Sorted(maps.Keys(staged)) {
		heaviest = max(heaviest, namespace.Weight(staged[name].Inode))
		if there, taken := existing[name]; taken && namespace.IsDir(there.Inode) && namespace.IsDir(staged[name].Inode) {
			if err := r.removeDirectory(destination, there); err != nil {
				return err
			}
		}
		rename := &metawire.Rename{FromDir: standIn, FromName: name, ToDir: destination, ToName: name, NoReplace: true}
		commands = append(commands, at(staged[name].Ctime, metawire.Op{Rename: rename}))
	}
	if err := r.settleBy(min(batchCommands, batchWeight/heaviest), commands); err != nil {
		return err
	}
	return r.settle(at(before.Ctime, metawire.Op{SetAttr: &metawire.SetAttr{Ino: destination, Mtime: &before.Mtime}}))
}

// A mount may hold what was there before the restore. This outlasts the fencing of a silent one.
const busyPatience = time.Minute

// whileBusy repeats a step until it has met nothing that another client holds or moves.
func (r *restoring) whileBusy(step func() (busy bool, err error)) error {
	for start := time.Now(); time.Since(start) < busyPatience; {
		if busy, err := step(); err != nil || !busy {
			return err
		}
		if err := pause(r.ctx); err != nil {
			return err
		}
	}
	return errors.New("a directory that the restore must change stays in use")
}

// settle runs global commands whose order does not matter, and returns when mounts can see them.
func (r *restoring) settle(commands ...*metawire.Command) error {
	return r.settleBy(batchCommands, commands)
}

func (r *restoring) settleBy(atOnce int, commands []*metawire.Command) error {
	return r.whileBusy(func() (bool, error) {
		var again []*metawire.Command
		for some := range slices.Chunk(commands, atOnce) {
			replies, err := r.global.try(some...)
			if err != nil {
				return false, err
			}
			for i, reply := range replies {
				if reply.Verdict == metawire.Verdict_BUSY {
					again = append(again, some[i])
				} else if err := failureOf(some[i].Op, reply); err != nil {
					return false, err
				}
			}
		}
		commands = again
		return len(again) > 0, nil
	})
}
