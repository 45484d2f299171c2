package control

import (
	"crypto/rand"
	"encoding/json"

	"golang.org/x/sys/unix"
)

const (
	// TicketXattr is read, and holds a Ticket.
	TicketXattr = "system.globalfs.ticket"
	// OrderPrefix and a random id name an attribute that is set to an Order, and then read to carry that out.
	// Setting it makes the kernel check that the place is writable, and reading it holds none of the kernel's locks.
	OrderPrefix = "system.globalfs.order."
	// MaxTickets is how many fit in an Order.
	MaxTickets = 1000

	maxAnswer = 256
)

// Ticket shows a mount that a user has reached an inode by a path. The kernel has checked the way there,
// which an inode's number would not show. No other user or mount takes it.
type Ticket []byte

// Order asks for a copy by reference. Its answer is the number of bytes copied.
type Order struct {
	Sources []Ticket `json:"sources"`
	// Offset is, for an order to a file, where the sources go, one after the other.
	Offset int64 `json:"offset,omitempty"`
	// Name is, for an order to a directory, that of the clone of its one source.
	Name []byte `json:"name,omitempty"`
}

type getter func(attribute string, value []byte) (int, error)

func (get getter) decode(attribute string, value any) error {
	buffer := make([]byte, maxAnswer)
	n, err := get(attribute, buffer)
	if err != nil {
		return err
	}
	return json.Unmarshal(buffer[:n], value)
}

func getterOf(fd int) getter {
	return func(attribute string, value []byte) (int, error) { return unix.Fgetxattr(fd, attribute, value) }
}

func (o Order) run(set func(attribute string, value []byte) error, get getter) (copied int64, err error) {
	attribute := OrderPrefix + rand.Text()
	encoded, err := json.Marshal(o)
	if err == nil {
		err = set(attribute, encoded)
	}
	if err == nil {
		err = get.decode(attribute, &copied)
	}
	return copied, err
}
