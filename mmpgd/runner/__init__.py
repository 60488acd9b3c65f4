"""Getting a sweep's missing trials computed: in this process, or on Ray."""
