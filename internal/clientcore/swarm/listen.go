package swarm

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"globalfs/internal/clientcore/swarm/index"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
)

func parseListen(text string) (netip.AddrPort, error) {
	if text == "" {
		return netip.AddrPort{}, nil
	}
	full := text
	if strings.HasPrefix(text, ":") {
		full = "[::]" + text
	}
	address, err := netip.ParseAddrPort(full)
	if err != nil {
		return address, fmt.Errorf("%.64q is not an address to listen on for peers; write IP:PORT or :PORT", text)
	}
	return address, nil
}

func (s *Swarm) listen() error {
	wanted, err := parseListen(s.options.Listen)
	if err != nil {
		return err
	}
	ip, bind := wanted.Addr(), s.options.Listen
	if !ip.IsValid() || ip.IsUnspecified() {
		if ip, err = s.ownIP(); err != nil {
			return fmt.Errorf("cannot tell this machine's address for peers: %w; name one to listen on", err)
		}
	}
	if bind == "" {
		bind = netip.AddrPortFrom(ip, 0).String()
	}
	listener, err := net.Listen("tcp", bind)
	if err != nil {
		return fmt.Errorf("cannot listen for peers: %w; choose another address, or don't serve", err)
	}
	s.self.Address = netip.AddrPortFrom(ip, listener.Addr().(*net.TCPAddr).AddrPort().Port()).String()
	if _, err := index.CheckAddress(s.self.Address); err != nil {
		return errors.Join(err, listener.Close())
	}
	server := rpc.NewMountServer(s.options.Credentials.ServerTLS(), s.options.Log)
	peerwire.Ask.Handle(server, s.answerAsk)
	peerwire.Get.Handle(server, s.answerGet)
	s.workers.Go(func() { server.Serve(s.life, listener) })
	s.options.Log.Info("serving blocks to other mounts", "address", s.self.Address)
	return nil
}

// ownIP asks the kernel which address it would use towards the region's nodes. No packet is sent.
func (s *Swarm) ownIP() (netip.Addr, error) {
	region, _ := s.options.Cluster.Now().Region(s.options.Region)
	err := errors.New("the region has no nodes")
	for _, node := range region.Nodes {
		var route net.Conn
		if route, err = new(net.Dialer).DialContext(s.life, "udp", node.AddressFor(region.ID)); err == nil {
			return route.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), route.Close()
		}
	}
	return netip.Addr{}, err
}
