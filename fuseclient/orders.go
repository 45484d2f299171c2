package fuseclient

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	lru "github.com/hashicorp/golang-lru/v2"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// An order waits only between two calls of its command.
	maxWaitingOrders = 256
	// A ticket is a partition, an inode's number, and a signature.
	refBytes, signatureBytes = 10, 16
)

// orders are the copies that "globalfs cp" and "globalfs concat" have asked for and not yet started.
type orders struct {
	key     []byte // signs tickets
	waiting *lru.Cache[orderID, control.Order]
}

type orderID struct {
	target    namespace.Ino
	uid       uint32
	attribute string
}

func newOrders() orders {
	waiting, _ := lru.New[orderID, control.Order](maxWaitingOrders) // it fails only for a size of 0
	return orders{key: []byte(rand.Text()), waiting: waiting}
}

func (o orders) ticket(ref clientcore.Ref, uid uint32) control.Ticket {
	ticket := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(nil, uint16(ref.Partition)), uint64(ref.Ino))
	mac := hmac.New(sha256.New, o.key)
	mac.Write(binary.BigEndian.AppendUint32(ticket, uid))
	return mac.Sum(ticket)[:refBytes+signatureBytes]
}

func (o orders) redeem(ticket control.Ticket, uid uint32) (clientcore.Ref, error) {
	if len(ticket) > refBytes {
		ref := clientcore.Ref{Partition: partition.ID(binary.BigEndian.Uint16(ticket)), Ino: namespace.Ino(binary.BigEndian.Uint64(ticket[2:]))}
		if hmac.Equal(ticket, o.ticket(ref, uid)) {
			return ref, nil
		}
	}
	return clientcore.Ref{}, syscall.EACCES
}

func (c *call) takeOrder(h *fuse.InHeader, attribute string, value []byte) error {
	var order control.Order
	if json.Unmarshal(value, &order) != nil || len(order.Sources) > control.MaxTickets || order.Name != nil && len(order.Sources) != 1 {
		return syscall.EINVAL
	}
	if err := c.fs.refuseCue(string(order.Name)); err != nil {
		return err
	}
	c.fs.orders.waiting.Add(orderID{c.ref.Ino, h.Uid, attribute}, order)
	return nil
}

// runOrder needs no care for the kernel's caches: the change stream tells of a transaction as of another mount's.
func (c *call) runOrder(h *fuse.InHeader, attribute string) (answer []byte, err error) {
	id := orderID{c.ref.Ino, h.Uid, attribute}
	order, _ := c.fs.orders.waiting.Peek(id)
	if !c.fs.orders.waiting.Remove(id) {
		return nil, syscall.EAGAIN
	}
	sources := make([]clientcore.Ref, len(order.Sources))
	for i, ticket := range order.Sources {
		if sources[i], err = c.fs.orders.redeem(ticket, h.Uid); err != nil {
			return nil, err
		}
	}
	if err := c.fs.kernel.flushAll(c); err != nil {
		return nil, err
	}
	var copied int64
	if caller := c.fs.core.Confine(callerOf(h, true)); order.Name != nil {
		copied, err = c.fs.core.CloneTree(c, caller, sources[0], c.ref, string(order.Name))
	} else {
		copied, err = c.join(caller, sources, order.Offset)
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(copied)
}

func (c *call) join(caller *namespace.Caller, sources []clientcore.Ref, offset int64) (int64, error) {
	if c.cues().Eventual {
		return 0, syscall.ENOTSUP
	}
	ranges := make([]clientcore.Range, len(sources))
	for i, ref := range sources {
		source, attr, err := c.fs.core.OpenFile(c, caller, ref)
		if err != nil {
			return 0, err
		}
		defer source.Close()
		if err := namespace.CheckAccess(caller, attr.Inode, namespace.MayRead); err != nil {
			return 0, err
		}
		ranges[i] = source.Whole()
	}
	target, attr, err := c.fs.core.OpenFile(c, caller, c.ref)
	if err != nil {
		return 0, err
	}
	defer target.Close()
	// The copy of a read-only file is made with that mode. Its owner could change it anyway.
	if err := namespace.CheckAccess(caller, attr.Inode, namespace.MayWrite); err != nil && caller.UID != attr.UID {
		return 0, err
	}
	return c.paste(offset, func() (int64, error) { return target.CopyFrom(c, target.Opener(), offset, ranges...) })
}
